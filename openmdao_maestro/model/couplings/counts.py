"""How often each discipline really ran, from the counters that OpenMDAO keeps."""

from openmdao.api import Group, NonlinearRunOnce


def coupled_groups(model: Group) -> list[Group]:
    """Return this process's groups whose solver iterates."""
    return [
        group
        for group in model.system_iter(include_self=True, typ=Group)
        if not isinstance(group.nonlinear_solver, NonlinearRunOnce | None)
    ]
