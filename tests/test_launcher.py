"""The launcher runs a script as Python would, with MAESTRO as its optimizer."""

import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import EntryPoint
from importlib.util import find_spec
from pathlib import Path

import pytest
from openmdao.utils import hooks
from openmdao.utils import om as openmdao_tool

from openmdao_maestro import launcher

SCRIPT = """
import json, sys
import openmdao.api as om
from neighbor import TARGET

assert __name__ == "__main__" and sys.modules["__main__"].TARGET == TARGET
prob = om.Problem(driver=om.pyOptSparseDriver(optimizer="SNOPT"), reports=False)
prob.model.add_subsystem("comp", om.ExecComp(f"f = cosh(x - {TARGET})"), promotes=["*"])
prob.model.add_design_var("x")
prob.model.add_objective("f")
prob.setup()
prob.run_driver()
with open(f"found{prob.comm.rank}.json", "w") as file:
    status = prob.driver.solution.status
    json.dump({"argv": sys.argv, "file": __file__, "x": prob["x"][0], "status": status}, file)
if "fail" in sys.argv:
    sys.exit(7)
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    """Write a script that imports its neighbor, and put back what the launcher changes."""
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    Path("study/wing.py").write_text(SCRIPT)
    Path("study/neighbor.py").write_text("TARGET = 3")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", [])
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    yield
    sys.modules.pop("neighbor", None)


def launch(*arguments):
    sys.argv = ["launcher", *arguments]
    launcher.main()


def found(rank=0):
    return json.loads(Path(f"found{rank}.json").read_text())


def in_a_process(*arguments, before=()):
    return subprocess.run(
        [*before, sys.executable, "-m", "openmdao_maestro", *arguments],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
        capture_output=True,
        text=True,
        timeout=120,
    )


def test_the_script_gets_its_arguments_and_gives_the_exit_code(tmp_path):
    arguments = ["study/wing.py", "--", "-o", "fail", "--report", "-h", "two words"]
    process = in_a_process(*arguments)
    assert process.returncode == 7, process.stderr
    assert found() == {
        "argv": arguments,
        "file": str(tmp_path / "study/wing.py"),
        "x": pytest.approx(3, abs=1e-4),
        "status": "converged",
    }


def test_options_reach_the_driver_and_the_report_outlasts_an_exit():
    with pytest.raises(SystemExit):
        options = ["-o", "maxiter=1", "--option", "merit=filter", "--report", "run.html"]
        launch(*options, "study/wing.py", "fail")
    assert found()["status"] == "iteration limit"
    assert "iteration limit" in Path("run.html").read_text().lower()


def test_a_module_is_found_from_the_working_folder(monkeypatch):
    monkeypatch.chdir("study")
    launch("-m", "wing", "-x")
    assert found()["argv"][1:] == ["-x"] and found()["status"] == "converged"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a script"),
        (["study/wign.py"], "no script 'study/wign.py'"),
        (["-m", "wign"], "no module 'wign'"),
        (["-m", "wign.tip"], "no module 'wign.tip'"),
        (["-o", "maxitr=3", "study/wing.py"], "Did you mean 'maxiter'"),
        (["-o", "maxiter=many", "study/wing.py"], "'maxiter'"),
        (["-o", "merit=best", "study/wing.py"], "'merit'"),
        (["-o", "maxiter", "study/wing.py"], "NAME=VALUE"),
        (["--maxiter=3", "study/wing.py"], "--maxiter"),
        (["--report", "nowhere/run.html", "study/wing.py"], "folder that exists"),
    ],
)
def test_a_bad_command_is_refused_before_anything_runs(arguments, message, capsys):
    with pytest.raises(SystemExit) as ending:
        launch(*arguments)
    assert ending.value.code == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert "neighbor" not in sys.modules


def test_a_script_with_nothing_to_replace_is_pointed_out(capsys):
    launch("study/neighbor.py")
    assert "MAESTRO did not run" in capsys.readouterr().err


def test_openmdao_offers_it_as_a_command(monkeypatch):
    setup = (Path(__file__).parents[1] / "setup.cfg").read_text()
    name, value = setup.partition("openmdao_command =")[2].strip().splitlines()[0].split(" = ")
    point = EntryPoint(name, value, "openmdao_command")
    monkeypatch.setattr(openmdao_tool, "_iter_entry_points", lambda group: [point])
    monkeypatch.setattr(hooks, "use_hooks", hooks.use_hooks)
    sys.argv = ["openmdao", "maestro", "-o", "maxiter=0", "study/wing.py", "a", "--", "-b"]
    openmdao_tool.openmdao_cmd()
    assert found()["argv"] == ["study/wing.py", "a", "-b"] and found()["x"] == 1


@pytest.mark.skipif(not (shutil.which("mpirun") and find_spec("petsc4py")), reason="needs MPI")
def test_under_mpi_each_process_has_the_answer_and_one_speaks(monkeypatch):
    for name in "ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe":
        monkeypatch.setenv(f"OMPI_{name}", "1")
    process = in_a_process("--report", "run.html", "study/wing.py", before=["mpirun", "-n", "2"])
    assert process.returncode == 0, process.stderr
    assert found(0) == found(1) and found(0)["status"] == "converged"
    assert process.stdout.count("MAESTRO replaces") == 1 and Path("run.html").exists()
