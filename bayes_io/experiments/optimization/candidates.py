"""What a search may try: ranges of settings, or listed scenarios. Both map points to settings."""

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_io.arrays import Array, Mask
from bayes_io.options import listing
from bayes_io.results.record import Settings
from bayes_io.simulation.arguments import merge_scenarios, scenario_label
from bayes_io.stats.search.grid import REAL_STEPS, Grid
from bayes_io.stats.search.racing import Race
from bayes_io.stats.search.trust_region import TrustRegions

MOST_SETTINGS, _MOST_UNORDERED = 30, 100
BASELINE = "baseline"
NOTHING_ALLOWED = (
    "The rule where= refused nearly all the settings that were tried. Narrow the ranges to what it "
    "allows. If it fixes a total, leave one setting out, and compute that in the simulator."
)
_EXAMPLE = "as in over={'price': (5, 20), 'staff': range(1, 9), 'rule': ['fifo', 'edd']}"


@dataclass(frozen=True)
class Setting:
    name: str
    #: The two ends of a real setting, or else all the values.
    values: Sequence[Any]
    real: bool = False
    ordered: bool = True

    @classmethod
    def read(cls, name: str, given: Any) -> "Setting":
        if isinstance(given, tuple):
            ends = len(given) == 2 and all(isinstance(x, numbers.Real) for x in given)
            if not (ends and np.isfinite(given).all() and given[0] < given[1]):
                raise ValueError(
                    f"The range of {name!r} is {given!r}. A tuple holds two finite numbers, the "
                    f"lower first. Give a choice of values as a list, {_EXAMPLE}."
                )
            return cls(name, (float(given[0]), float(given[1])), real=True)
        if isinstance(given, range) and len(given):
            return cls(name, given if given.step > 0 else given[::-1])
        if not isinstance(given, list | range | np.ndarray) or not len(given):
            raise ValueError(
                f"{name!r} needs (low, high), a range or a list with values, {_EXAMPLE}."
            )
        values = [x.item() if isinstance(x, np.generic) else x for x in given]
        if not all(isinstance(x, str | int | float | None) and x == x for x in values):
            raise TypeError(
                f"The values of {name!r} must be numbers, text or None, so that a result can hold "
                "them. List names for your objects, and look those up in the simulator."
            )
        values = list(dict.fromkeys(values))
        if len(set(map(str, values))) < len(values):
            raise ValueError(f"Two values of {name!r} would have the same label: {values}.")
        if all(isinstance(x, int | float) and not isinstance(x, bool) for x in values):
            return cls(name, sorted(values))
        return cls(name, values, ordered=False)

    @property
    def levels(self) -> int:
        return REAL_STEPS + 1 if self.real else len(self.values)

    def value(self, level: int) -> Any:
        if not self.real:
            return self.values[level]
        low, high = self.values
        digits = int(np.ceil(-np.log10((high - low) / REAL_STEPS)))
        return min(max(round(low + (high - low) * level / REAL_STEPS, digits), low), high)


class Ranges:
    """The settings of ``over``, and the rule ``where`` that they must obey."""

    def __init__(self, over: Any, where: Callable[..., Any] | None) -> None:
        if not isinstance(over, Mapping) or not over or not all(isinstance(x, str) for x in over):
            raise TypeError(f"over must be a dict from settings to their values, {_EXAMPLE}.")
        self.each = [Setting.read(name, given) for name, given in over.items()]
        unordered = sum(x.levels for x in self.each if not x.ordered)
        if len(over) > MOST_SETTINGS or unordered > _MOST_UNORDERED:
            raise ValueError(
                f"optimize takes at most {MOST_SETTINGS} settings, and {_MOST_UNORDERED} values "
                "with no order among them. Tie some together, or list candidates in scenarios=."
            )
        if where is not None and not callable(where):
            raise TypeError("where must be a function of the settings, as in lambda s, S: s < S.")
        self.where, self.asked = where, _arguments_of(where, list(over)) if where else []
        levels = np.array([x.levels for x in self.each])
        self.grid = Grid(levels, np.array([not x.ordered for x in self.each]), self._allowed)

    def settings(self, point: Array) -> Settings:
        levels = np.rint(point / self.grid.step).astype(int).tolist()
        return {x.name: x.value(level) for x, level in zip(self.each, levels, strict=True)}

    def holds(self, points: Array) -> bool:
        has_each_setting = points.shape[1:] == (len(self.each),)
        return has_each_setting and len(self.grid.usable(points)) == len(points)

    def _allowed(self, points: Array) -> Mask:
        if (where := self.where) is None:
            return np.ones(len(points), bool)
        arguments = ({x: each[x] for x in self.asked} for each in map(self.settings, points))
        return np.array([bool(where(**given)) for given in arguments], bool)

    def scenarios(self, points: Array) -> dict[Any, Settings]:
        tried = map(self.settings, points)
        return {", ".join(f"{name}={x}" for name, x in each.items()): each for each in tried}

    def baseline(self, given: Any) -> dict[Any, Settings]:
        names = [x.name for x in self.each]
        if not isinstance(given, Mapping) or set(given) != set(names):
            raise ValueError(
                f"baseline must be a dict with a value for each of {listing(names, 30)}."
            )
        return {BASELINE: {name: given[name] for name in names}}

    def search(self, quantile: float | None, seed: int) -> TrustRegions:
        return TrustRegions(self.grid, quantile, seed)

    def describe(self) -> list[Any]:
        return [[(x.name, repr(x.values), x.real) for x in self.each], self.where]


def _arguments_of(where: Callable[..., Any], names: list[str]) -> list[str]:
    """Name the settings that the rule takes."""
    parameters = inspect.signature(where).parameters.values()
    if any(p.kind == p.VAR_KEYWORD for p in parameters):
        return names
    if unknown := [p.name for p in parameters if p.name not in names and p.default is p.empty]:
        raise ValueError(
            f"where takes {listing(unknown)}, which is not in over. Its arguments are filled by "
            f"name from the settings {listing(names, 30)}."
        )
    return [p.name for p in parameters if p.name in names]


class Listed:
    """The candidates of ``scenarios``."""

    def __init__(self, scenarios: Any) -> None:
        self.each = merge_scenarios(None, scenarios)

    def scenarios(self, points: Array) -> dict[Any, Settings]:
        return dict(self.each[int(i)] for i in points[:, 0])

    def holds(self, points: Array) -> bool:
        return points.shape[1:] == (1,) and bool(np.isin(points, range(len(self.each))).all())

    def baseline(self, given: Any) -> dict[Any, Settings]:
        known = dict(self.each)
        if isinstance(given, Mapping | list) or (label := scenario_label(given)) not in known:
            raise ValueError(f"baseline must name one of the scenarios {listing(known)}.")
        return {label: known[label]}

    def search(self, quantile: float | None, seed: int) -> Race:
        return Race(len(self.each), quantile, seed)

    def describe(self) -> list[Any]:
        return [(name, sorted(settings.items())) for name, settings in self.each]


def read_candidates(over: Any, scenarios: Any, where: Callable[..., Any] | None) -> Ranges | Listed:
    if (over is None) == (scenarios is None):
        raise ValueError("Pass either over= with the ranges to search, or scenarios= with a list.")
    if over is not None:
        return Ranges(over, where)
    if where is not None:
        raise ValueError("where= is a rule for over=. Leave out the scenarios that break it.")
    return Listed(scenarios)
