"""The jet's studies agree with its published optimum, and with each other."""

from pathlib import Path

import pytest

from examples import jet_studies


def test_the_studies_tell_one_story():
    pytest.importorskip("matplotlib")
    optima, slopes, ranges, front = jet_studies.main(starts=2, points=2)
    assert optima[0].objective == pytest.approx(3963.38, abs=0.01)
    assert all(slope < 0 for slope in slopes.values())
    assert optima[0].objective > ranges[0] > ranges[1] > ranges[2]
    assert front.objectives["range"][0] == pytest.approx(ranges[2], rel=1e-4)
    assert "base_drag" in Path("jet.html").read_text(encoding="utf-8")
