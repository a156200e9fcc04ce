"""Models whose total derivatives would be zeros without a word, by whichever way they are found."""

from types import SimpleNamespace

from openmdao.api import Group
from openmdao.core.total_jac import _TotalJacInfo

from openmdao_maestro.model.variables import Variables


def refuse_missing_derivatives(model: Group, design: Variables, responses: Variables) -> None:
    """Raise if OpenMDAO cannot carry derivatives from the design to the responses."""
    if not model._use_derivatives:
        raise RuntimeError(
            "Derivative support has been turned off, but the driver needs it. "
            "Leave derivatives=False out of setup()."
        )
    if model._owns_approx_jac:
        return
    for group in model.system_iter(typ=Group):
        inside = [m.name for m in design.members if m.source.startswith(f"{group.pathname}.")]
        if inside and group._owns_approx_jac:
            raise RuntimeError(
                f"The design variable '{inside[0]}' is internal to '{group.pathname}', which uses "
                "approx_totals and so is differenced only with respect to its inputs. Move the "
                "variable's source out of that group, or call approx_totals on the whole model."
            )
    of, wrt = (
        {"fwd": {m.name: {"source": m.source} for m in variables.members if not m.linear}}
        for variables in (responses, design)
    )
    _TotalJacInfo._check_discrete_dependence(
        SimpleNamespace(model=model, output_meta=of, input_meta=wrt)
    )
