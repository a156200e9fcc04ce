"""Tell whether the model is still the one that a checkpoint was saved from."""

import warnings

import numpy as np
from openmdao.api import Group, IndepVarComp

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import Layout
from openmdao_maestro.model.lockstep import gathered
from openmdao_maestro.model.points import Point

# Each run scales and unscales a fixed input, which can move its last digits.
ROUND_OFF = {"rtol": 1e-10, "atol": 1e-14}
# A solver that is run again goes a little further. It moves a response by less than this fraction.
SOLVER_DRIFT = 1e-4


def refuse_changed_inputs(model: Group, now: Point, saved: Point) -> None:
    """Raise if the user has set an input otherwise than it was at the same, saved design."""
    before, after = _independent_values(model, saved), _independent_values(model, now)
    changed = [
        name
        for name in before
        if not np.allclose(before[name], after[name], equal_nan=True, **ROUND_OFF)
    ]
    if sources := [name for some in gathered(model.comm, changed) for name in some]:
        raise ValueError(
            f"Option 'checkpoint': the file is from another problem: the input "
            f"'{_users_name(model, sources[0])}' has changed. It was left untouched. Delete it, "
            "or choose another path, to start afresh."
        )


def warn_of_changed_responses(rows: Layout, now: Vector, saved: Vector) -> None:
    """Warn if the model gives other values at the saved design. Noise does so too, so go on."""
    if saved.size:
        changed = np.abs(now - saved) > SOLVER_DRIFT * np.maximum(np.abs(saved), 1.0)
        if changed.any():
            warnings.warn(
                f"'{rows.label(int(changed.argmax()))}' no longer has the value in the checkpoint. "
                "Unless that is noise, the result will be wrong: delete the file and run again.",
                stacklevel=2,
            )


def _independent_values(model: Group, point: Point) -> dict[str, Vector]:
    point.load(model)
    return {
        name: model._outputs._abs_get_val(name).copy()
        for component in model.system_iter(typ=IndepVarComp)
        for name in component._var_abs2meta["output"]
    }


def _users_name(model: Group, source: str) -> str:
    """OpenMDAO numbers the sources that it adds itself, so name an input that this one feeds."""
    if not source.startswith("_auto_ivc."):
        return source
    return next(name for name, other in model._conn_global_abs_in2out.items() if other == source)
