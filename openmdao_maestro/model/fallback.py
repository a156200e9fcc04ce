"""Leave the fast way to the model for the plain one, when OpenMDAO's insides have changed."""

import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import openmdao

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.model.parallel.lockstep import failing_together, gathered

OURS = __name__.partition(".")[0]
COUNTER = f"{OURS}.model.couplings.counts"  # which stands between OpenMDAO and the user's code
LIBRARIES = {"openmdao", "numpy", "scipy", "networkx", *sys.stdlib_module_names}

T = TypeVar("T")


class DisagreementError(Exception):
    """The fast way gave other numbers than OpenMDAO's public interface does."""


def means_a_change(error: BaseException) -> bool:
    """Tell whether an exception may come of a name or a signature that OpenMDAO has changed."""
    kinds = DisagreementError, ImportError, AttributeError, LookupError, TypeError
    if not (isinstance(error, kinds) or "values to unpack" in str(error)):
        return False
    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    packages = [module.partition(".")[0] for module in modules if module != COUNTER]
    # The user's code is that which OpenMDAO calls.
    return not any(
        caller == "openmdao" and called not in LIBRARIES and called != OURS
        for caller, called in pairwise(packages)
    )


class Way:
    """Which way one driver takes. It leaves the fast one for good, with one warning."""

    def __init__(self) -> None:
        self.is_fast = True

    def try_fast(self, comm: Any, work: Callable[[], T]) -> T | None:
        """Return what `work` does, or None if it is of no use with this OpenMDAO."""
        if self.is_fast:
            try:
                return work()
            except Exception as error:
                if not means_a_change(error):
                    raise
                self.leave(comm, error)
        return None

    def leave(self, comm: Any, reason: Exception) -> None:
        """Take the plain way from now on."""
        was_fast, self.is_fast = self.is_fast, False
        if was_fast and comm.rank == 0:
            warnings.warn(
                f"MAESTRO's shortcuts do not work with OpenMDAO {openmdao.__version__} "
                f"({type(reason).__name__}: {reason}). It uses only OpenMDAO's public interface "
                "instead, and so runs and linearizes the whole model each time. A newer "
                "openmdao-maestro, or an older OpenMDAO, may bring the savings back.",
                stacklevel=2,
            )


class EitherModel:
    """Implements `core.problem.Model` by the fast way for as long as that works."""

    def __init__(self, way: Way, comm: Any, fast: Any, plain: Any) -> None:
        self._way, self._comm, self._fast, self._plain = way, comm, fast, plain

    @property
    def pays_per_row(self) -> bool:
        return self._either(lambda model: model.pays_per_row)

    def values(self, x: Vector, rows: Mask) -> Vector:
        return self._either(lambda model: model.values(x, rows))

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        return self._either(lambda model: model.derivatives(x, rows))

    def keep(self, x: Vector) -> None:
        self._either(lambda model: model.keep(x))

    def state(self) -> dict[str, np.ndarray]:
        return self._either(lambda model: model.state())

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._either(lambda model: model.restore(state))

    def come_with(self, rows: Mask, others: Mask) -> bool:
        """Tell whether running these rows runs all that the others need."""
        return self._either(lambda model: model.come_with(rows, others))

    def finish(self, in_a_hurry: bool) -> None:
        """Leave the model at the best point."""
        self._either(lambda model: model.finish(in_a_hurry))

    def _either(self, call: Callable[[Any], T]) -> T:
        if not self._way.is_fast:
            return call(self._plain)
        try:
            if self._comm.size == 1:
                return call(self._fast)
            with failing_together(self._comm):
                return call(self._fast)
        except Exception as error:
            if not any(gathered(self._comm, means_a_change(error))):
                raise
            reason = error
        try:
            answer = call(self._plain)
        except EvaluationError:
            self._way.leave(self._comm, reason)
            raise
        # Had the plain way raised too, the fault would be the model's, and there is no warning.
        self._way.leave(self._comm, reason)
        return answer
