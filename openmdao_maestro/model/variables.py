"""Design variables and responses: where they are in the model, their scaling and their limits."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.group import Group
from openmdao.utils.units import unit_conversion

from openmdao_maestro.arrays import Indices, Mask, Vector
from openmdao_maestro.core.problem import Layout, Quantity
from openmdao_maestro.model import versions

NO_LIMIT = 1e20  # SNOPT's infinity. Dymos writes 1e21 or 1e30 for "no bound"


@dataclass(frozen=True)
class Variable:
    """Some entries of one output of a model.

    A value in the declared units is (the output + `unit_offset`) * `unit_factor`. The limits are
    in the declared units, and unscaled.
    """

    quantity: Quantity
    source: str
    entries: Indices
    unit_factor: float
    unit_offset: float
    lower: Vector
    upper: Vector
    linear: bool

    @property
    def name(self) -> str:
        """The driver's name for it: the alias, or else the promoted name."""
        return self.quantity.name

    def scaled(self, native: Vector) -> Vector:
        """Return values of the output in driver scaling."""
        declared = (native + self.unit_offset) * self.unit_factor
        return (declared + self.quantity.adder) * self.quantity.scaler

    def native(self, declared: Vector) -> Vector:
        """Return values of the output, given them in the declared units."""
        # Unscaling rounds, and a square root does not forgive a bound missed by 1e-17.
        return np.clip(declared, self.lower, self.upper) / self.unit_factor - self.unit_offset


class Variables:
    """Variables that follow one another in one vector."""

    def __init__(self, members: Iterable[Variable]) -> None:
        self.members = tuple(members)
        self.names = [member.name for member in self.members]
        self.layout = Layout(tuple(member.quantity for member in self.members))
        self.size = int(self.layout.starts[-1])

    def __iter__(self) -> Iterator[tuple[Variable, slice]]:
        starts = self.layout.starts.tolist()
        return zip(self.members, map(slice, starts, starts[1:]), strict=False)

    def spread(self, per_member: Any) -> np.ndarray:
        """Return one item for each entry, given one for each member."""
        return np.repeat(per_member, np.diff(self.layout.starts), axis=0)

    def touched(self, entries: Mask) -> Mask:
        """Return which members have one of these entries."""
        return np.array([entries[span].any() for _, span in self])

    def entries_of(self, names: Iterable[str]) -> Indices:
        """Return the entries of the named members, in the order of the names."""
        spans = {member.name: np.arange(span.start, span.stop) for member, span in self}
        return np.concatenate([np.empty(0, dtype=np.intp), *(spans[name] for name in names)])

    @cached_property
    def linear(self) -> Mask:
        """The entries that were declared linear."""
        return self.spread([member.linear for member in self.members])

    @cached_property
    def slope(self) -> Vector:
        """The change of each scaled entry per unit of the model's output."""
        return self.layout.scaler * self.spread([member.unit_factor for member in self.members])

    def limits(self) -> tuple[Vector, Vector]:
        """Return the scaled limits. A negative scaler makes the upper limit the lower one."""
        scaler, adder = self.layout.scaler, self.layout.adder
        lower = (np.concatenate([member.lower for member in self.members]) + adder) * scaler
        upper = (np.concatenate([member.upper for member in self.members]) + adder) * scaler
        return np.where(scaler < 0, upper, lower), np.where(scaler < 0, lower, upper)

    def positions(self, model: Group) -> Indices:
        """Return where each entry is in the output vector of a model on one process."""
        return np.concatenate(
            [model._outputs.get_range(each.source)[0] + each.entries for each in self.members]
        )

    def write(self, model: Group, scaled: Vector) -> None:
        """Set the model's outputs from a vector in driver scaling."""
        declared = self.layout.unscaled(scaled)
        for member, span in self:
            if model._outputs._contains_abs(member.source):  # else it is on another process
                native = member.native(declared[span])
                model._outputs._abs_get_val(member.source)[member.entries] = native

    def read(self, driver: Driver, declared: dict[str, Any], wanted: Mask | None = None) -> Vector:
        """Return variables that a driver declares, scaled, with zeros for those not wanted."""
        scaled = np.zeros(self.size)
        for member, span in self:
            if wanted is None or wanted[span].any():
                native = versions.native_value(driver, member.name, declared[member.name])
                scaled[span] = member.scaled(native)
        return scaled


def variables_of(model: Group, *kinds: str) -> dict[str, dict[str, Any]]:
    """Return the metadata of every "input" or "output" on any process, by absolute name."""
    return model.get_io_metadata(kinds, get_remote=True, return_rel_names=False)


def declarations(model: Group, kind: str) -> dict[str, dict[str, Any]]:
    """Return the metadata of each "design_var", "constraint" or "objective"."""
    return getattr(model, f"get_{kind}s")(use_prom_ivc=True)


def declared_variables(driver: Driver, kind: str) -> dict[str, Variable]:
    """Return the driver's variables of one kind: "design_var", "constraint" or "objective"."""
    model = driver._problem().model
    outputs, declared = variables_of(model, "output"), declarations(model, kind)
    for name, meta in declared.items():
        if outputs[meta["source"]]["discrete"]:
            raise RuntimeError(
                f"{driver.msginfo}: the {kind} '{name}' is discrete. Only continuous variables "
                "have derivatives: declare it with add_output, or leave it out."
            )
    scaling = versions.scaling(driver, kind, declared)
    return {
        name: _variable(name, meta, outputs[meta["source"]]["units"], scaling[name])
        for name, meta in declared.items()
    }


def undeclared_variable(name: str, source: str, output: dict[str, Any]) -> Variable:
    """Return a whole output, with no scaling and no limits."""
    if output["discrete"]:
        raise RuntimeError(f"'{name}' is discrete. Only continuous variables have derivatives.")
    meta = {"source": source, "global_size": output["global_size"], "indices": None, "units": None}
    return _variable(name, meta, output["units"], (None, None))


def _variable(
    name: str, meta: dict[str, Any], native_units: str | None, scaling: tuple[Any, Any]
) -> Variable:
    size = int(meta["global_size"])
    indices = None if meta["indices"] is None else flat_indices(meta["indices"])
    units = meta["units"] or native_units
    factor, offset = conversion(native_units, units)
    scaler, adder = _flat(scaling[0], 1.0, size), _flat(scaling[1], 0.0, size)
    if not (np.isfinite(scaler) & (scaler != 0) & np.isfinite(adder)).all():
        raise ValueError(f"The scaling of '{name}' is zero or not finite. Check its ref or scaler.")
    lower, upper, equals = (
        versions.declared_limit(_flat(meta.get(side), np.inf, size), scaler, adder)
        for side in ("lower", "upper", "equals")
    )
    if meta.get("equals") is not None:
        lower = upper = equals
    else:
        lower = np.where(np.abs(lower) >= NO_LIMIT, -np.inf, lower)
        upper = np.where(np.abs(upper) >= NO_LIMIT, np.inf, upper)
    return Variable(
        quantity=Quantity(name, size, scaler, adder, units, indices),
        source=meta["source"],
        entries=np.arange(size) if indices is None else indices,
        unit_factor=factor,
        unit_offset=offset,
        lower=lower,
        upper=upper,
        linear=bool(meta.get("linear")),
    )


def flat_indices(indexer: Any) -> Indices:
    """Return the positions that one of OpenMDAO's indexers picks from the flattened array."""
    return np.ravel(indexer.shaped_array()).astype(np.intp)


def conversion(native: str | None, declared: str | None) -> tuple[float, float]:
    """Return the factor and the offset from one unit to another. No unit fits any."""
    if native is None or declared is None or native == declared:
        return 1.0, 0.0
    return unit_conversion(native, declared)


def _flat(given: Any, default: float, size: int) -> Vector:
    return np.broadcast_to(np.ravel(default if given is None else given), size).astype(float)
