"""What a choice between scenarios aims at, as given or as a result of ``optimize`` records it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_io.analysis.quantile import read_level
from bayes_io.decisions.bounds import Bound, SubjectTo, read_bounds
from bayes_io.options import check_option
from bayes_io.results.record import Objective, Record

#: "max" or "min", or that by the output's name, as in {"cost": "min"}.
GoalOption = str | Mapping[str, str]


@dataclass(frozen=True)
class Goal:
    #: "max" or "min".
    direction: str
    #: The output or setting, or None if it is to be the only free output.
    name: str | None
    bounds: list[Bound]
    #: The level of the outcome's quantile, if that counts in place of the mean.
    quantile: float | None = None
    #: If the scenarios are a search's finalists, those that it found to meet these bounds.
    safe: list[Any] | None = field(default=None, compare=False)

    @classmethod
    def read(
        cls,
        result: Any,
        goal: GoalOption | None,
        var_name: str | None,
        subject_to: SubjectTo | None = None,
        quantile: Any = None,
    ) -> "Goal":
        """Fill in from the result what is not given, unless a direction and an output both are."""
        direction, name = _direction_and_name(goal, var_name)
        stored = Record(result).objective
        if stored and (name is None or (direction is None and name == stored["var_name"])):
            direction = stored["goal"] if direction is None else direction
            subject_to = stored["subject_to"] if subject_to is None else subject_to
            quantile = stored["quantile"] if quantile is None else quantile
            name = stored["var_name"]
        check_option("goal", direction, ("max", "min"))
        level = None if quantile is None else read_level(quantile, "quantile")
        bounds, safe = read_bounds(subject_to), None
        if stored:
            safe = stored["safe"] if bounds == read_bounds(stored["subject_to"]) else []
        return cls(str(direction), name, bounds, level, safe)

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "max" else -1.0

    @property
    def bounded(self) -> list[str]:
        return [bound.name for bound in self.bounds]

    def as_record(self) -> Objective:
        limits = {bound.name: (bound.low, bound.high) for bound in self.bounds}
        ends = {name: [None if np.isinf(x) else x for x in pair] for name, pair in limits.items()}
        return Objective(
            goal=self.direction,
            var_name=self.name,
            subject_to=ends,
            quantile=self.quantile,
            safe=self.safe,
        )


def _direction_and_name(goal: GoalOption | None, var_name: str | None) -> tuple[Any, str | None]:
    if not isinstance(goal, Mapping):
        return goal, var_name
    if len(goal) != 1:
        raise ValueError("goal takes one output. Give bounds on the others in subject_to=.")
    ((name, direction),) = goal.items()
    if var_name not in (None, name):
        raise ValueError(
            f"goal names the output {name!r}, but var_name is {var_name!r}. Leave out var_name."
        )
    check_option("goal", direction, ("max", "min"))
    return direction, name
