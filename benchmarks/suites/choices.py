"""What each of the paper's choices costs, on CUTEst problems cut into three blocks."""

from benchmarks import tables
from benchmarks.bench import Bench
from benchmarks.problems import cutest
from benchmarks.runs import OURS
from benchmarks.scores import Scores
from benchmarks.suites.cutest import TIME_LIMIT, our_solver, peer_solvers

STRIDE = 3  # a sample, since there are many choices and some are slow
METHODS = ("orthogonal", "reduced_basis", "dogleg", "steihaug", "exact", "cauchy")
CHOICES = [
    {"sweep": "sequential"},
    *({"merit": merit} for merit in ("nested", "single", "lagrangian")),
    *({"substeps": method} for method in METHODS),
    {"sweep": "sequential", "merit": "nested", "substeps": "orthogonal"},  # the paper's own
]


def choices(bench: Bench) -> None:
    """Each sweep, merit and substep method, against the defaults."""
    names = [name for name in cutest.names("optimization") if cutest.load(name).linear.size >= 3]
    solvers = {OURS: our_solver(bench, "blocks")}
    for options in CHOICES:
        label = ", ".join(f"{key}={value}" for key, value in options.items())
        solvers[f"{OURS}, {label}"] = our_solver(bench, "blocks", **options)
    solvers |= peer_solvers(bench, "blocks")
    sample = names if bench.only else names[::STRIDE]
    scores = Scores(bench.run("choices", sample, solvers, TIME_LIMIT, "optimization-plain"))
    rows = (
        [
            "defaults" if solver == OURS else solver.removeprefix(f"{OURS}, "),
            len(scores.solved(solver)),
            len(scores.false_successes(solver)),
            *tables.relative_cost(scores, solver, scores.solvers[0]),
            f"{scores.seconds(solver):.1f}",
        ]
        for solver in scores.solvers
    )
    header = ["Choice", "Solved", "False", "Values", "Derivatives", "Compared", "Seconds"]
    title = f"### The paper's choices: {len(scores.results)} problems, cost over the defaults'"
    tables.table(title, header, rows)
