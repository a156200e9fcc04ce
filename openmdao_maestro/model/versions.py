"""All that differs from one supported release of OpenMDAO to another."""

import re
from typing import Any

import numpy as np
import openmdao
from openmdao.core.driver import Driver

from openmdao_maestro.arrays import Vector

RELEASE = tuple(map(int, re.findall(r"\d+", openmdao.__version__)[:2]))
# Before autoscalers, limits were stored scaled, and the total scaling included the units.
HAS_AUTOSCALERS = RELEASE >= (3, 44)
OLD_NO_LIMIT = 1e30  # stood for a limit that was not given, and was not scaled


def declarations(driver: Driver, kind: str) -> dict[str, dict[str, Any]]:
    """Return the metadata of each "design_var", "constraint" or "objective", as it is scaled."""
    if HAS_AUTOSCALERS:
        return driver._autoscaler._var_meta[kind]
    return {"design_var": driver._designvars, "constraint": driver._cons}.get(kind, driver._objs)


def scaling(meta: dict[str, Any]) -> tuple[Any, Any]:
    """Return the scaler and the adder of a value in the declared units. Either may be None."""
    if HAS_AUTOSCALERS:
        return meta["total_scaler"], meta["total_adder"]
    return meta["scaler"], meta["adder"]


def declared_limit(stored: Vector, scaler: Vector, adder: Vector) -> Vector:
    """Return a limit from the metadata as the user gave it. One that is absent stays huge."""
    if HAS_AUTOSCALERS:
        return stored
    limit = np.where(np.abs(stored) == OLD_NO_LIMIT, stored, stored / scaler - adder)
    # Unscaling rounds, and a bound of 0 must not come back as -1e-17. So prefer a short decimal
    # that scales to the very same number.
    for i in np.flatnonzero(np.isfinite(limit) & (limit != stored)):
        short = round(float(limit[i]), 13 - int(np.log10(abs(limit[i]) + abs(adder[i]))))
        if (short + adder[i]) * scaler[i] == stored[i]:
            limit[i] = short
    return limit


def native_value(driver: Driver, name: str, meta: dict[str, Any]) -> Vector:
    """Return a declared variable's entries in the model's own units, from any process."""
    remote = {**driver._remote_dvs, **driver._remote_responses}
    unscaled = {} if HAS_AUTOSCALERS else {"driver_scaling": False}
    return np.ravel(driver._get_voi_val(name, meta, remote, **unscaled))
