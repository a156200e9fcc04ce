"""The history: one record for each sweep."""

from openmdao_maestro.arrays import largest
from openmdao_maestro.core.judging.trial import Trial
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.plan import method_name
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import BlockRecord, SweepRecord


def record_sweep(run: Run, here: Survey, trial: Trial) -> None:
    """Add the current point to the history, and show it to the observer."""
    point, tally = run.state.known.point, run.tally
    record = SweepRecord(
        sweep=len(tally.history),
        outcome=trial.outcome,
        objective=float(run.problem.rows.unscaled(point.values)[-1]),
        violation=largest(run.problem.excess(point.values)),
        optimality=here.optimality,
        step=trial.size,
        runs=int(tally.costs.runs[-1]),
        linearizations=int(tally.costs.linearizations[-1]),
        blocks=block_records(run, point),
    )
    tally.history.append(record)
    if run.observer:
        run.observer(record)


def block_records(run: Run, point: Point) -> dict[str, BlockRecord]:
    """Return each block's standing at a point, and its costs so far."""
    tally, excess = run.tally, run.problem.excess(point.values)
    radii = run.state.radii if hasattr(run, "state") else run.plan.radii
    return {
        block.name: BlockRecord(
            method=method_name(run.plan.methods[k]),
            violation=largest(excess[block.rows]),
            radius=float(radii[k]),
            substeps=int(tally.substeps[k]),
            fallbacks=int(tally.fallbacks[k]),
            runs=int(tally.costs.runs[k]),
            linearizations=int(tally.costs.linearizations[k]),
        )
        for k, block in enumerate(run.problem.blocks)
    }
