"""What a choice between scenarios aims at, as given or as a result of ``optimize`` records it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_io.analysis.quantile import read_level
from bayes_io.decisions.bounds import Bound, SubjectTo, read_bounds
from bayes_io.options import check_option
from bayes_io.results.record import Objective, Record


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
        goal: str | None,
        var_name: str | None,
        subject_to: SubjectTo | None = None,
        quantile: Any = None,
    ) -> "Goal":
        """Fill in from the result what is not given, unless ``goal`` and ``var_name`` both are."""
        given = {"goal": goal, "var_name": var_name, "subject_to": subject_to, "quantile": quantile}
        stored: Any = Record(result).objective or {}
        if var_name is None or (goal is None and var_name == stored.get("var_name")):
            given = {key: stored.get(key) if x is None else x for key, x in given.items()}
        goal, var_name, subject_to, quantile = given.values()  # type: ignore[assignment]
        check_option("goal", goal, ("max", "min"))
        level = None if quantile is None else read_level(quantile, "quantile")
        bounds = read_bounds(subject_to)
        safe = stored["safe"] * (bounds == read_bounds(stored["subject_to"])) if stored else None
        return cls(str(goal), var_name, bounds, level, safe)

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "max" else -1.0

    @property
    def bounded(self) -> list[str]:
        return [bound.name for bound in self.bounds]

    def as_record(self) -> Objective:
        ends = {
            x.name: [None if np.isinf(end) else end for end in (x.low, x.high)] for x in self.bounds
        }
        return Objective(
            goal=self.direction,
            var_name=self.name,
            subject_to=ends,
            quantile=self.quantile,
            safe=self.safe,
        )
