"""Files of every released format resume, and converge."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from openmdao_maestro.core.saving.checkpoint import VERSION
from tests.core.saved_problems import CASES

FILE = Path("run.npz")
STORED = Path(__file__).parents[1] / "checkpoints"
FILES = [(case, 1) for case in CASES] + [("dense", 2), ("stand_in", 2)]


def header():
    with np.load(FILE) as archive:
        return json.loads(archive["header"].tobytes())


@pytest.mark.parametrize(("case", "version"), FILES)
def test_a_stored_run_goes_on_to_the_optimum(case, version, recwarn):
    shutil.copyfile(STORED / f"{case}-format-{version}.npz", FILE)
    assert header()["version"] == version
    solve, optimum = CASES[case]
    before = solve(checkpoint=FILE, maxiter=2, shift=0.5)  # the file was cut off at this sweep
    assert not before.success
    assert before.history[0].objective != solve(maxiter=1, shift=0.5).history[0].objective

    solution = solve(checkpoint=FILE, shift=0.5)
    assert solution.success, solution.message
    assert solution.history[:3] == before.history
    assert np.concatenate(list(solution.design.values())) == pytest.approx(optimum, abs=1e-5)
    assert header()["version"] == VERSION
    assert not [warning for warning in recwarn if "checkpoint" in str(warning.message)]
