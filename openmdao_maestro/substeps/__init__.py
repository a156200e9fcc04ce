"""Substep methods: the built-in ones, and what a method of your own is given."""

from openmdao_maestro.substeps.cauchy import Cauchy
from openmdao_maestro.substeps.dogleg import Dogleg
from openmdao_maestro.substeps.exact import Exact
from openmdao_maestro.substeps.orthogonal import Orthogonal
from openmdao_maestro.substeps.protocol import ReducedProblem, SubstepMethod
from openmdao_maestro.substeps.qp import QP
from openmdao_maestro.substeps.reduced_basis import ReducedBasis
from openmdao_maestro.substeps.steihaug import Steihaug

# A class that is listed here, and has a `name`, can be chosen by that name.
__all__ = [
    "QP",
    "Cauchy",
    "Dogleg",
    "Exact",
    "Orthogonal",
    "ReducedBasis",
    "ReducedProblem",
    "Steihaug",
    "SubstepMethod",
]
