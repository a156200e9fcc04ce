"""The examples of tools built on OpenMDAO, each in an environment that pip makes for it.

The environments are kept, in the folder that MAESTRO_TOOL_ENVIRONMENTS names or in the cache.
Remove one to have it made afresh. It is this checkout that runs, not the copy installed there.
"""

import json
import os
import resource
import signal
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from pathlib import Path

from benchmarks import tables
from benchmarks.bench import CACHE, Bench
from benchmarks.judge import Measures
from benchmarks.problems.tool_examples import EXAMPLES, PACKAGES, Options
from benchmarks.runs import OURS, TIMED_OUT, Run

ROOT = Path(__file__).resolve().parents[2]
TIME_LIMIT = 900  # seconds
STOCK = "stock"
# The table's columns, each with its key in a record and its format.
FIGURES = {
    "Ending": ("status", ""),
    "Objective": ("objective", ".7g"),
    "Violation": ("violation", ".0e"),
    "Runs": ("runs", ""),
    "Passes": ("passes", ""),
    "Seconds": ("seconds", ".1f"),
}
_PRINT_RELEASES = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"


def _environment(tool: str) -> tuple[Path, list[str]]:
    """Return a tool's Python, and the releases of the tool, OpenMDAO, NumPy and SciPy there."""
    folder = Path(os.environ.get("MAESTRO_TOOL_ENVIRONMENTS", CACHE / "environments")) / tool
    python = folder.absolute() / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    names = [PACKAGES[tool], "openmdao", "numpy", "scipy", "openmdao-maestro"]
    query = [python, "-I", "-c", _PRINT_RELEASES, *names]
    if subprocess.run(query, capture_output=True).returncode:
        install = [python, "-I", "-m", "pip", "install", "--quiet", "--no-compile"]
        subprocess.run([*install, PACKAGES[tool], f"{ROOT}[plot]"], check=True)
    return python, subprocess.check_output(query, text=True).split()[:-1]


def _run_example(python: Path, options: Options, seconds: int, verbose: bool, name: str) -> Run:
    """Run an example in the working folder. Each of its optimizations is an entry of `extra`."""
    file = Path("optimizations.json").absolute()
    process = subprocess.run(
        [python, "-u", "-m", "benchmarks.tool_runs", name, json.dumps(options), file],
        env=os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"},
        capture_output=not verbose,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds)),
    )
    if not file.exists() and process.returncode == -signal.SIGKILL:
        return Run(TIMED_OUT, seconds=seconds)
    records = json.loads(file.read_text()) if file.exists() else []
    # A script may raise because its optimizer failed, and that failure is the result.
    if not records or (process.returncode and records[-1]["claimed"]):
        return Run(f"raised {''.join((process.stderr or '').splitlines()[-1:])}")
    return Run(
        status=records[-1]["status"],
        claimed=all(record["claimed"] for record in records),
        measures=Measures(records[-1]["objective"], records[-1]["violation"]),
        values=sum(record["runs"] for record in records),
        seconds=sum(record["seconds"] for record in records),
        extra={"optimizations": records},
    )


def _rows(name: str, versions: str, runs: dict[str, Run]) -> Iterator[list[str]]:
    """Yield a row for each of an example's optimizations, with the solvers side by side."""
    records = [
        run.extra.get("optimizations") or [{"status": run.status[: tables.STATUS_WIDTH]}]
        for run in runs.values()
    ]
    sides = list(zip_longest(*records, fillvalue={}))
    for number, both in enumerate(sides, 1):
        sizes = [f"{each['variables']} x {each['rows']}" for each in both if "rows" in each]
        figures = [
            " / ".join(format(each[key], form) if key in each else "-" for each in both)
            for key, form in FIGURES.values()
        ]
        label = f"{name} {number}" if len(sides) > 1 else name
        yield [label, versions, "".join(sizes[:1]), EXAMPLES[name].stock, *figures]


def tools(bench: Bench) -> None:
    """FAST-OAD, TopFarm, OpenConcept, WISDEM and Aviary, each beside its stock optimizer."""
    seconds = round(bench.time_limit or TIME_LIMIT)
    options = {"disp": bench.verbose, **bench.option}  # the driver's own defaults, as a user has
    rows = []
    for tool in PACKAGES:
        names = [name for name, example in EXAMPLES.items() if example.tool == tool]
        if bench.only and not set(names) & set(bench.only):
            continue
        python, releases = _environment(tool)
        solvers = {
            solver: partial(_run_example, python, chosen, seconds, bench.verbose)
            for solver, chosen in [(OURS, options), (STOCK, None)]
        }
        title = f"tools-{tool}"
        results = bench.run(title, names, solvers, seconds, cache="-".join([title, *releases]))
        for name, runs in results.items():
            rows += _rows(name, ", ".join(releases[:2]), runs)
    header = ["Example", "Tool, OpenMDAO", "Size", "Stock", *FIGURES]
    tables.table("### The tools' own examples: MAESTRO / the stock optimizer", header, rows)
