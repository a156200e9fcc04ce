"""Iterate on cheap blocks and stand-ins inside the trust region."""

from openmdao_maestro.core.run import Run
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey


def refine(run: Run, here: Survey, step: Step) -> Step:
    """Return the step to try in place of the sweep's."""
    return step
