"""A study's scenarios in words: which wins, and what each changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.analysis.runs import Runs
from bayes_io.decisions.changes import Changes, is_unchanged, strength
from bayes_io.reporting.compact import ends
from bayes_io.reporting.page import Section
from bayes_io.reporting.wording import chance, count, joined, percent, rounded
from bayes_io.stats.intervals import Design

#: The outputs whose changes are worked out, and the scenarios and outputs that get sentences.
_MOST_OUTPUTS, _MOST_SCENARIOS, _MOST_IN_WORDS = 20, 4, 3
#: A choice that is less likely than this to be the best is a close one.
_SAFE = 0.8


def called(label: object, *, first: bool = False) -> str:
    """A scenario's name in a sentence, which it may be the ``first`` word of."""
    if isinstance(label, str):
        return f"“{label}”"
    return f"{'Scenario' if first else 'scenario'} {label}"


def measure(runs: Runs, name: str) -> str:
    """What is compared of an output."""
    dims = [dim for dim in runs.outputs[name].dims[3:] if dim != "scenario"]
    if not dims:
        return name
    named = [dim for dim in dims if not str(dim).startswith(f"{name}_dim_")]
    return f"{name} (averaged over {joined(named) if named == dims else 'its elements'})"


@dataclass(frozen=True)
class Scenarios:
    runs: Runs
    ci_prob: float
    #: The outputs that differ between scenarios: those worked out, the chief first, and the rest.
    changes: list[Changes]
    others: list[str]
    unchanged: list[str]

    @classmethod
    def of(cls, runs: Runs, design: Design, leading: list[str]) -> "Scenarios":
        """The ``leading`` outputs come first, and then those that change most."""
        usable = [name for name in runs.names if runs.moments(name).finite().all()]
        unchanged = [name for name in usable if is_unchanged(runs, name)]
        ranked = sorted(set(usable) - set(unchanged), key=lambda x: (-strength(runs, x, design), x))
        ranked = list(dict.fromkeys([*(name for name in leading if name in ranked), *ranked]))
        predictors = runs.predictors(design)
        changes = [Changes.of(runs, name, predictors, design) for name in ranked[:_MOST_OUTPUTS]]
        return cls(runs, design.ci_prob, changes, ranked[_MOST_OUTPUTS:], unchanged)

    @property
    def labels(self) -> list[object]:
        return self.runs.outputs["scenario"].values.tolist()

    def answer(self, *, chosen: bool) -> list[str]:
        """If outputs were ``chosen`` by the reader, they keep their order in every sentence."""
        first = called(self.labels[0])
        if not any(found.clear.any() for found in self.changes):
            which = "any output" if len(self.runs.names) > 1 else self.runs.names[0]
            how = " by more than the simulation's own error" * bool(self.changes)
            return [f"No scenario changes {which}{how}, against {first}."]
        changed = [found for found in self.changes if found.clear.any()]
        if len(self.labels) > 1 + _MOST_SCENARIOS:
            words = [self._range(found) for found in changed[:_MOST_IN_WORDS]]
        else:
            words = [self._against_first(i, chosen) for i in range(1, len(self.labels))]
        if len(words) == len(changed) == 1:
            against = f", against {first}." if len(self.labels) == 2 else "."
            return [words[0].removesuffix(".") + against]
        which = joined([found.name for found in changed])
        if len(changed) > _MOST_IN_WORDS:
            least = "at least " * bool(self.others)
            which = f"{least}{len(changed)} of the {len(self.runs.names):,} outputs"
        others = f"the other {len(self.labels) - 1} scenarios change"
        if len(self.labels) == 2:
            others = f"{called(self.labels[1])} changes"
        return [f"Against {first}, {others} {which}.", *words]

    def _against_first(self, i: int, chosen: bool) -> str:
        subject, clear = called(self.labels[i], first=True), [x for x in self.changes if x.clear[i]]
        if not clear:
            return f"{subject} makes no difference that these runs can show."
        if not chosen:
            clear.sort(key=lambda found: -abs(found.mean[i, 0]) / found.spread)
        told, more = clear[:_MOST_IN_WORDS], len(clear[_MOST_IN_WORDS:])
        sure = all(found.sure[i] > 0.99 for found in told)
        parts = [self._change(x, i) + ("" if sure else _how_surely(x.sure[i])) for x in told]
        listed = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        rest = f" It also changes {'at least ' * bool(self.others)}{count(more, 'other output')}."
        return f"{subject} {'almost certainly ' * sure}{listed}.{rest * bool(more)}"

    def _change(self, found: Changes, i: int) -> str:
        (before, own_error), (by, error) = found.first, found.mean[i, :2]
        step = min(max(own_error, error), abs(by) / 3)
        both = " to ".join(rounded(x, step, 2) for x in (before, before + by))
        return f"{'raises' if by > 0 else 'cuts'} {measure(self.runs, found.name)} from {both}"

    def _range(self, found: Changes) -> str:
        means, what = found.first[0] + found.mean[:, 0], measure(self.runs, found.name)
        error = np.ptp(means) / 100 if found.first[1] else 0
        low, high = (
            f"{rounded(means[i], error, 2)} under {called(self.labels[i])}"
            for i in (means.argmin(), means.argmax())
        )
        return f"Across the {len(means)} scenarios, {what} runs from {low} to {high}."

    def section(self) -> Section:
        rows, level = [], percent(self.ci_prob)
        for found in self.changes:
            for i, label in enumerate(self.labels[1:], 1):
                (by, error), before = found.mean[i, :2], found.first[0]
                size = f"{'+' * bool(by > 0)}{rounded(by, error)}"
                if before > 0 and abs(by) < 10 * before:
                    size += f" ({by / before:+.{int(abs(by) < before / 100)}%})"
                cells = [
                    size,
                    ends(found.credible[i, 0], found.credible[i, 1], error),
                    chance(found.sure[i]),
                ]
                if found.clear[i] or error:
                    cells = cells if found.clear[i] else ["too small to tell", "", ""]
                    rows.append([measure(self.runs, found.name), str(label), *cells])
        words = []
        if rows:
            words.append(
                "The change is in the long-run average. Its range, and the chance that it goes "
                "that way at all, allow for not knowing the inputs exactly."
            )
        if self.others:
            words.append(f"Left out, as changing least: {joined(self.others)}.")
        if self.unchanged:
            words.append(f"No scenario changes {joined(self.unchanged, 12, 'or')}.")
        headings = [
            "Output",
            "Scenario",
            "Change",
            f"{level} credible range",
            "Chance it goes that way",
        ]
        return Section(
            f"What changes against {called(self.labels[0])}",
            words,
            pd.DataFrame(rows, columns=headings),
        )


def _how_surely(sure: float) -> str:
    if np.isnan(sure):
        return ""
    return " (almost certainly)" if sure > 0.99 else f" ({chance(sure)} likely to go that way)"


def verdict(runs: Runs, choice: xr.Dataset) -> list[str]:
    """About a table from ``compare``. The first sentence is the decision."""
    best, wanted = choice.attrs["best"], choice.attrs.get("subject_to")
    labels = choice["scenario"].values.tolist()
    if best is None:
        chances = choice["probability_feasible"].values[:, 0]
        likeliest = f"The likeliest to is {called(labels[chances.argmax()])}, with a chance of "
        closest = (
            f"{likeliest}{chance(chances.max())}." if chances.max() >= 0.01 else "None is close."
        )
        return [f"No scenario is expected to keep {wanted}.", closest]
    extreme = "highest" if choice.attrs["goal"] == "max" else "lowest"
    aim = f"the {extreme} expected {measure(runs, choice.attrs['output'])}"
    aim += f" of those that keep {wanted}" if wanted else ""
    rivals = [
        i for i, x in enumerate(labels) if x != best and (not wanted or choice["feasible"][i])
    ]
    if not rivals:
        return [f"Choose {called(best)}: it alone is expected to keep {wanted}.", _risk(choice)]
    gaps = choice["difference"].sel(scenario=best).values
    nearest = min(rivals, key=lambda i: abs(gaps[i, 0]))
    (by, error, lower, upper), rival = gaps[nearest], called(labels[nearest])
    lead, leader = rounded(abs(by), error), called(best, first=True)
    if lower > 0 or upper < 0:
        margin = f"It beats the next best, {rival}, by {lead}."
        return [f"Choose {called(best)}: it has {aim}.", f"{margin} {_risk(choice)}"]
    if not error:
        return [f"{leader} and {rival} tie for {aim}."]
    margin = f"{leader} is ahead by {lead}, which more runs could reverse."
    return [f"{leader} and {rival} are too close to call for {aim}.", f"{margin} {_risk(choice)}"]


def _risk(choice: xr.Dataset) -> str:
    own = choice.sel(scenario=choice.attrs["best"], stat="estimate")
    sure, worth = own["probability_best"].item(), choice["value_of_information"].values
    opening = f"Allowing for doubt about the inputs, the chance that {called(choice.attrs['best'])}"
    if "feasible" in choice:
        return f"{opening} truly meets the target is {chance(own['probability_feasible'].item())}."
    words = f"{opening} is truly the best is {chance(sure)}."
    if sure < _SAFE and worth[2] > 0:
        gain = f"{rounded(*worth[:2])} in {choice.attrs['output']}"
        words += f" Knowing them before choosing would be worth {gain}."
    return words


def standings(choice: xr.Dataset) -> Section:
    """The table behind a ``verdict``."""
    columns = {"Scenario": list(map(str, choice["scenario"].values))}
    if (best := choice.attrs["best"]) is not None:
        gaps = choice["difference"].sel(versus=best).values
        columns[f"{choice.attrs['output']} against {called(best)}"] = [
            f"{'+' * bool(by > 0)}{rounded(by, error)}" for by, error in gaps[:, :2]
        ]
    if "feasible" in choice:
        columns["Expected to meet the target"] = np.where(choice["feasible"], "yes", "no").tolist()
    for name, heading in ("feasible", "Chance it meets the target"), ("best", "Chance it is best"):
        if f"probability_{name}" in choice:
            columns[heading] = list(map(chance, choice[f"probability_{name}"].values[:, 0]))
    return Section("The choice", [], pd.DataFrame(columns))
