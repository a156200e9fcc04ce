"""What to tell a user who sets an option of SLSQP, IPOPT, SNOPT or their drivers."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from openmdao.api import OptionsDictionary

_ADVICE = {
    "Set options['maxiter'] instead.": ("maxiter", "maxit", "max_iter", "major iterations limit"),
    "Set options['tol'] instead.": (
        "tol",
        "ftol",
        "gtol",
        "acc",
        "dual_inf_tol",
        "major optimality tolerance",
    ),
    "Set options['feasibility_tol'] instead.": (
        "constr_viol_tol",
        "major feasibility tolerance",
    ),
    "Set options['max_time'] instead.": ("max_cpu_time", "max_wall_time", "time limit"),
    "Set options['radius'] instead.": ("initial_tr_radius", "rhobeg", "major step limit"),
    "Set options['disp'] instead.": (
        "disp",
        "iprint",
        "isumm",
        "print_level",
        "print_results",
        "print_opt_prob",
        "major print level",
    ),
    "Set options['checkpoint'] instead.": ("hist_file", "hotstart_file", "warm_start_init_point"),
    "Remove it: MAESTRO is the optimizer. options['substeps'] chooses its methods.": ("optimizer",),
    "Remove it: for differences, call model.approx_totals().": ("gradient_method",),
    "Remove it: Ctrl-C and options['max_time'] end a run cleanly.": ("user_terminate_signal",),
    "Remove it: write_report(path) says where the report goes.": ("output_dir", "title"),
    "Remove it: scaling is automatic.": ("nlp_scaling_method", "scale option"),
}


def _advice(name: Any) -> str | None:
    return next((text for text, names in _ADVICE.items() if str(name).lower() in names), None)


class AdvisingOptions(OptionsDictionary):
    """Options that answer an unknown name with what to use instead."""

    def __setitem__(self, name: str, value: Any) -> None:
        if name not in self:
            close = get_close_matches(str(name), list(self), n=1)
            advice = _advice(name) or (f"Did you mean '{close[0]}'?" if close else "Remove it.")
            self._raise(
                f"Option '{name}' cannot be set because it has not been declared. {advice} "
                f"The options are {', '.join(sorted(self))}.",
                exc_type=KeyError,
            )
        super().__setitem__(name, value)


def refuse_opt_settings(title: str, settings: Mapping[str, Any]) -> None:
    """Raise if there are any, since to ignore a limit or a tolerance would mislead."""
    if settings:
        lines = [
            f"  opt_settings[{name!r}]: {_advice(name) or 'Remove it: it has no counterpart.'}"
            for name in settings
        ]
        raise ValueError("\n".join([f"{title} takes its settings from options only.", *lines]))
