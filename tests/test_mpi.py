"""The same script under `mpirun -n 2` and on one process. The models are in `mpi_cases.py`."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose

HAS_MPI = shutil.which("mpirun") and all(map(importlib.util.find_spec, ["mpi4py", "petsc4py"]))
pytestmark = pytest.mark.skipif(not HAS_MPI, reason="needs MPI and PETSc: see docs/mpi.md")

TIME_LIMIT = 90  # seconds; only a deadlock takes this long
# Open MPI's settings for any user, any number of cores, and this machine only.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "MPIEXEC_TIMEOUT": str(TIME_LIMIT),
}
IN_THE_DISCS = [0.5**0.5] * 4


def launch(folder, launcher, *arguments):
    folder.mkdir(exist_ok=True)
    environment = {
        **os.environ,
        **OPEN_MPI,
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "OPENMDAO_WORKDIR": str(folder),
        "OPENMDAO_USE_MPI": "1" if launcher else "0",
    }
    done = subprocess.run(
        [*launcher, sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=TIME_LIMIT + 10,
    )
    reached = [path.read_text() for path in folder.glob("*.now")]
    assert done.returncode == 0, f"in {reached}:\n{done.stderr}"
    return done.stdout


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    top = tmp_path_factory.mktemp("mpi")
    launch(top, [], "-c", "import tests.mpi_cases as cases; cases.leave_a_checkpoint()")
    printed = launch(top / "two", ["mpirun", "-n", "2"], "-m", "tests.mpi_cases")
    launch(top / "one", [], "-m", "tests.mpi_cases")
    results = (top / f"{name}.json" for name in ("one/0", "two/0", "two/1"))
    serial, *ranks = (json.loads(path.read_text()) for path in results)
    return SimpleNamespace(serial=serial, ranks=ranks, printed=printed)


@pytest.mark.parametrize(
    ("case", "answer"),
    [
        ("parallel", IN_THE_DISCS),
        ("sequential", IN_THE_DISCS),
        ("forward", IN_THE_DISCS),
        ("newton", IN_THE_DISCS),
        ("parallel colors", IN_THE_DISCS),
        ("distributed forward", [1, 2, 3, 3, 3]),
        ("distributed reverse", [1, 2, 3, 3, 3]),
    ],
)
def test_two_processes_give_the_serial_answer(runs, case, answer):
    for found in (runs.serial[case], *(rank[case] for rank in runs.ranks)):
        assert found["status"] == "converged"
        assert found["blocks"] == runs.serial[case]["blocks"]
        assert_allclose(found["x"], answer, atol=1e-5)


def test_each_process_runs_its_own_discipline_and_the_iterates_are_the_serial_ones(runs):
    serial, (first, second) = runs.serial["parallel"], (rank["parallel"] for rank in runs.ranks)
    assert first["runs"] == {**serial["runs"], "right": 0}
    assert second["runs"] == {**serial["runs"], "left": 0}
    assert_allclose(first["objectives"], serial["objectives"], rtol=1e-12)


@pytest.mark.parametrize(
    "case",
    [
        "failed run",
        "failed shared run",
        "failed residual",
        "failed linearization",
        "NaN run",
        "NaN shared run",
        "NaN linearization",
        "NaN shared linearization",
    ],
)
def test_a_failure_on_one_process_is_survived_by_all(runs, case):
    assert [rank[case]["faults"] for rank in runs.ranks] == [0, 1]
    for rank in runs.ranks:
        assert rank[case]["status"] == "converged"
        assert_allclose(rank[case]["x"], IN_THE_DISCS, atol=1e-5)


def test_a_bug_on_one_process_is_raised_there_unchanged_and_named_on_the_other(runs):
    first, second = (rank["bug"] for rank in runs.ranks)
    assert second["error"].startswith("ZeroDivisionError") and "a bug" in second["error"]
    assert first["error"].startswith("RuntimeError: Process 1 raised ZeroDivisionError")
    assert first["x"] == second["x"]


def test_a_bad_option_is_an_error_on_every_process(runs):
    for rank in runs.ranks:
        assert rank["bad option"]["error"].startswith("ValueError")
        assert "doglegg" in rank["bad option"]["error"]


def test_the_time_limit_stops_every_process_at_one_point(runs):
    first, second = (rank["time limit"] for rank in runs.ranks)
    assert first["status"] == second["status"] == "time limit"
    assert first["x"] == second["x"]


def test_a_resumed_run_visits_the_same_points(runs):
    for rank in runs.ranks:
        assert rank["resumed"]["objectives"] == rank["parallel"]["objectives"]
        assert rank["resumed"]["runs"]["cost"] < rank["parallel"]["runs"]["cost"]


def test_a_checkpoint_can_be_resumed_on_another_number_of_processes(runs):
    for found in (*runs.ranks, runs.serial):
        assert found["resumed from elsewhere"]["status"] == "converged"
        assert_allclose(found["resumed from elsewhere"]["x"], IN_THE_DISCS, atol=1e-5)


def test_only_the_first_process_prints(runs):
    assert runs.printed.count("MAESTRO: converged") == 1
    assert runs.printed.count(" start ") == 1
