"""All that a surrogate is built from."""

from dataclasses import dataclass

from openmdao_maestro.arrays import Mask
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.stepping.surrogates.memory import SurrogateMemory


@dataclass(frozen=True)
class Aids:
    """The cheap rows and the stand-ins. Of these parts, only `memory` is changed here."""

    known: Known
    evaluator: Evaluator
    cheap: Mask
    memory: SurrogateMemory
