"""The saved names of what a run learns: surrogates, merits and curvature. See `names.py`."""

from openmdao_maestro.core.judging.merit import MERITS
from openmdao_maestro.core.knowledge.curvature import Curvature
from openmdao_maestro.core.knowledge.curvature.narrow import NarrowRows
from openmdao_maestro.core.knowledge.curvature.support import Support
from openmdao_maestro.core.knowledge.curvature.trail import Trail
from openmdao_maestro.core.knowledge.curvature.wide import WideRows
from openmdao_maestro.core.knowledge.differences.noise import Noise
from openmdao_maestro.core.knowledge.differences.sources import Differences
from openmdao_maestro.core.knowledge.differences.steady import Steady
from openmdao_maestro.core.knowledge.differences.steps import Steps
from openmdao_maestro.core.knowledge.faults import Faults
from openmdao_maestro.core.knowledge.sides import Corner, Side
from openmdao_maestro.core.stepping.surrogates.memory import LinkSlopes, SurrogateMemory

LEARNED: dict[str, tuple[type, str]] = {
    "surrogates": (
        SurrogateMemory,
        "x[n]? stride offsets[m]? errors rivals leads[m]? dropped curvature visits links "
        "link_slopes",
    ),
    "link slopes": (LinkSlopes, "jacobian points[n] origins curvature trail"),
    "filter merit": (MERITS["filter"], "cap penalty visited"),
    "nested merit": (MERITS["nested"], "owners[c] penalties"),
    "single merit": (MERITS["single"], "owners[c] penalties"),
    "lagrangian merit": (MERITS["lagrangian"], "multipliers[c] penalty"),
    "noise": (Noise, "measured[m] values[m] terms[m] place[n]? -hidden levels[m]"),
    "differences": (Differences, "whole[m] steps assumed[n] repaired steady"),
    "difference steps": (Steps, "central stretch[n] bends[m] lengths[n] errors[m]"),
    "steady entries": (Steady, "varying lower[n]? upper[n]?"),
    "corner": (Corner, "sides rows[m]? idle suspect signs tests"),
    "side": (Side, "point jacobian[m,n] curvature"),
    "faults": (Faults, "keys given differenced"),
    "curvature": (Curvature, "support rival lead narrow wide -squares"),
    "support": (Support, "row_count size keys"),
    "narrow rows": (NarrowRows, "support data"),
    "wide rows": (WideRows, "support diagonal steps changes"),
    "trail": (Trail, "support steps changes gaps surprises"),
}
