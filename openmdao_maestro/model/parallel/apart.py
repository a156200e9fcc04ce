"""Under MPI, let each process run its own copy of a model that it holds whole.

A new `setup` on a smaller communicator would lose what the user has set since the first. But a
model without parallel parts has the same serial vectors everywhere, so its communicator can change.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import openmdao.api as om

from openmdao_maestro.model.patching import replaced
from openmdao_maestro.model.variables import variables_of

# Code with one of these names may talk to the other processes, or share files with them.
SOCIABLE = {"comm", "MPI", "subprocess", "Popen"}


def tie(prob: om.Problem) -> str | None:
    """Return why the processes must run the model together, if they must."""
    if prob.driver.options["low_fidelity"]:
        return "there are stand-ins"
    for name, meta in variables_of(prob.model, "input", "output").items():
        if meta.get("distributed"):
            return f"'{name}' is distributed"
    for system in prob.model.system_iter(include_self=True):
        label = f"'{system.pathname}'" if system.pathname else "the model"
        if isinstance(system, om.ParallelGroup) or system._num_par_fd > 1:
            return f"{label} is parallel"
        if type(system.linear_solver).__name__.startswith("PETSc"):
            return f"{label} has a PETSc solver"
        if any(isinstance(each, om.Problem) for each in vars(system).values()):
            return f"{label} holds a problem of its own"
        if not isinstance(system, om.Group) and _is_sociable(type(system)):
            return f"{label} uses MPI or other programs"
    return None


@contextmanager
def apart(prob: om.Problem) -> Iterator[None]:
    """Give a problem that has no `tie` this process alone, for a while."""
    from mpi4py import MPI

    systems = list(prob.model.system_iter(include_self=True))
    groups = [each for each in systems if isinstance(each, om.Group)]
    changes = [(vars(each), "_discrete_transfers", _serial(each)) for each in groups]
    with replaced(changes), ExitStack() as undo:
        for owner in (prob, *systems):
            undo.callback(setattr, owner, "comm", owner.comm)
            owner.comm = MPI.COMM_SELF
        yield


def _serial(group: om.Group) -> dict[str | None, list[Any]]:
    """Under MPI, a group's discrete transfers come paired with the names to send."""
    pairs = group._discrete_transfers or {}
    return defaultdict(list, {key: pair[0] for key, pair in pairs.items() if pair})


def _is_sociable(kind: type) -> bool:
    if issubclass(kind, om.ExternalCodeComp | om.ExternalCodeImplicitComp):
        return True
    own = [each for each in kind.__mro__ if each.__module__.partition(".")[0] != "openmdao"]
    codes = [getattr(member, "__code__", None) for each in own for member in vars(each).values()]
    return any(SOCIABLE.intersection(code.co_names) for code in codes if code)
