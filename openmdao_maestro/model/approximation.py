"""A model that OpenMDAO differences whole, with `approx_totals`."""

from collections.abc import Callable
from typing import Any

from openmdao.core.driver import Driver

from openmdao_maestro.arrays import Mask, Vector


def is_differenced(driver: Driver) -> bool:
    """Tell whether the totals come from finite differences across the whole model."""
    model = driver._problem().model
    schemes = getattr(model, "_approx_schemes", ())
    return bool(getattr(model, "_owns_approx_jac", False)) and "fd" in schemes


def has_default_steps(driver: Driver) -> bool:
    """Tell whether the user has neither tuned those differences, nor asked to see them."""
    model = driver._problem().model
    try:
        tuned = {"step", "form", "step_calc"} & set(model._owns_approx_jac_meta)
        infos = model._coloring_info, driver._coloring_info
        colored = any(info.dynamic or info.static is not None for info in infos)
    except AttributeError:  # then OpenMDAO's are used until they prove wrong
        return False
    shown = driver.recording_options["record_derivatives"] or (
        "totals" in driver.options["debug_print"]
    )
    return not (tuned or colored or shown)


class Copies:
    """The copies of a model that `num_par_fd` makes, each on its own processes."""

    def __init__(self, driver: Driver) -> None:
        model = driver._problem().model
        self._comm: Any = getattr(model, "_full_comm", None)
        self.count: int = 1 if self._comm is None else getattr(model, "_num_par_fd", 1)
        self._number: int = model._par_fd_id if self.count > 1 else 0

    def share(
        self, run: Callable[[Vector, Mask], Vector | str], designs: list[Vector], rows: list[Mask]
    ) -> list[Vector | str]:
        """Have each copy run its share of the designs, and give every copy all the answers."""
        if self.count == 1:
            return list(map(run, designs, rows))
        mine: dict[int, Vector | str] | Exception
        try:
            mine = {k: run(designs[k], rows[k]) for k in range(self._number, len(rows), self.count)}
        except Exception as error:  # the others must not be left waiting
            self._comm.allgather(RuntimeError(f"A process raised {type(error).__name__}: {error}"))
            raise
        answers: dict[int, Vector | str] = {}
        for theirs in self._comm.allgather(mine):
            if isinstance(theirs, Exception):
                raise theirs
            answers |= theirs
        return [answers[k] for k in range(len(rows))]
