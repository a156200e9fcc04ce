"""The picture of a trade study."""

import re

import numpy as np
import pytest

from openmdao_maestro.report.canvas import RED
from openmdao_maestro.report.front import plot_front

SOLVED = np.array([True, True, False, True, False])
VALUES = np.array([1.0, 2.0, 3.0, 4.0, np.nan])


@pytest.mark.parametrize(("count", "panels"), [(2, 1), (3, 3)])
def test_each_pair_gets_a_panel_with_failed_points_marked(count, panels):
    objectives = {f"cost in $ or ${i}": VALUES**i for i in range(1, count + 1)}
    text = plot_front(objectives, SOLVED, "plots/front.svg").read_text()
    assert text.count('id="axes_') == panels
    assert len(re.findall(f"<use [^>]*fill: {RED}", text)) == panels + 1  # one is the legend's
    assert ">converged (3)<" in text
    assert ">failed (2, of which 1 gave no values)<" in text
    assert all(f">{name}<" in text for name in objectives)


def test_a_path_without_a_suffix_gets_a_png():
    path = plot_front({"a": VALUES, "b": VALUES}, np.zeros(5, dtype=bool), "front")
    assert path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("objectives", [{"a": VALUES}, {"a": VALUES, "b": VALUES[:2]}])
def test_objectives_that_make_no_front_are_refused(objectives):
    with pytest.raises(ValueError, match="two or more objectives, each with 5 values"):
        plot_front(objectives, SOLVED, "front.png")
