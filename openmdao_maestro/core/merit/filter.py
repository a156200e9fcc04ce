"""The default merit: an exact penalty, and a filter for the steps that it would waste."""

from dataclasses import dataclass, field
from typing import Self

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import Indices, Vector, length
from openmdao_maestro.core.merit.protocol import Merit, Standing

# The penalty stays this far above the multipliers' norm, which is what makes it exact.
MARGIN = K("margin", 1.2)
# At least this share of the penalty's predicted decrease must be left over as predicted gain.
LEFT_OVER = K("left", 0.3)
# The penalty falls by at most this factor in a sweep, lest two points take turns as the better.
FALL = K("fall", 0.3)
# With no objective to speak of, any positive penalty will do.
LEAST_PENALTY = K("least", 1e-12)
# The violation may never exceed this multiple of its first value, or of one typical move.
CAP = K("cap", 3.0)
# A point must improve on each earlier one, in objective or violation, by this much violation.
ENVELOPE = K("env", 0.01)


@dataclass
class FilterMerit(Merit):
    """f + penalty * ‖residual‖, not squared. Also accepts points that no earlier one dominates."""

    cap: float
    penalty: float = 3.0
    leeway: float = 0.0
    visited: list[list[float]] = field(default_factory=list)

    corrects = True

    @classmethod
    def first(cls, owners: Indices, start: Standing) -> Self:
        return cls(cap=CAP * max(start.violation, K("capf", 1.0)))

    def adapt(self, now: Standing, predicted: Standing, multipliers: Vector) -> None:
        self.penalty = max(MARGIN * length(multipliers), FALL * self.penalty, LEAST_PENALTY)
        if (gain := now.violation - predicted.violation) > 0:
            price = (predicted.objective - now.objective) / gain
            self.penalty = max(self.penalty, price / (1 - LEFT_OVER))
        self.leeway = K("leeway", 3.0) * abs(self.value(now) - self.value(predicted))

    def value(self, standing: Standing) -> float:
        return standing.objective + self.penalty * standing.violation

    def allows(self, now: Standing, trial: Standing, lowers_merit: bool) -> bool:
        if trial.violation > max(self.cap, now.violation):
            return False
        if lowers_merit:
            return True
        if trial.objective > now.objective + self.leeway:
            return False
        if trial.violation > max(K("vsmall", 0.1), now.violation):
            return False
        if self.value(trial) > self.value(now) + K("minr", 10) * self.leeway / 3:
            return False
        return all(
            trial.violation < (1 - ENVELOPE) * violation
            or trial.objective < objective - ENVELOPE * self.penalty * trial.violation
            for objective, violation in [*self.visited, [now.objective, now.violation]]
        )

    def leave(self, point: Standing) -> None:
        self.visited.append([point.objective, point.violation])

    def forget(self) -> None:
        self.visited.clear()
