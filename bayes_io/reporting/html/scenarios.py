"""What a study's scenarios change, in words and in a table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_io.analysis.runs import Runs
from bayes_io.decisions.changes import Changes, changes, is_unchanged, strength
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.compact import ends
from bayes_io.reporting.text.wording import called, chance, count, joined, percent, rounded
from bayes_io.stats.monte_carlo.design import Design

#: The outputs whose changes are worked out, and the scenarios and changes that get sentences.
_MOST_OUTPUTS, _MOST_SCENARIOS, _MOST_IN_WORDS = 20, 4, 3
_CERTAIN = 0.99


def measure(runs: Runs, name: str) -> str:
    """Name an output in a comparison. An array is compared by its average."""
    dims = [dim for dim in runs.outputs[name].dims[3:] if dim != "scenario"]
    if not dims:
        return name
    named = [dim for dim in dims if not str(dim).startswith(f"{name}_dim_")]
    return f"{name} (averaged over {joined(named) if named == dims else 'its elements'})"


@dataclass(frozen=True)
class Scenarios:
    runs: Runs
    ci_prob: float
    #: The changes in the chief outputs, and the names of the other outputs that change.
    changes: list[Changes]
    others: list[str]
    unchanged: list[str]
    #: Those with a run that is NaN or infinite.
    broken: list[str]

    @classmethod
    def of(cls, runs: Runs, design: Design, leading: list[str]) -> "Scenarios":
        """The ``leading`` outputs come first, and then those that change most."""
        broken = runs.not_finite()
        unchanged = [name for name in runs.names if name not in broken and is_unchanged(runs, name)]
        ranked = [name for name in runs.names if name not in broken + unchanged]
        ranked.sort(key=lambda name: -strength(runs, name, design))
        ranked = list(dict.fromkeys([*(name for name in leading if name in ranked), *ranked]))
        found = [x for name in ranked[:_MOST_OUTPUTS] for x in changes(runs, name, design)]
        return cls(runs, design.ci_prob, found, ranked[_MOST_OUTPUTS:], unchanged, broken)

    @property
    def labels(self) -> list[object]:
        return self.runs.outputs["scenario"].values.tolist()

    def answer(self, *, chosen: bool) -> list[str]:
        """If outputs were ``chosen`` by the reader, they keep their order in every sentence."""
        first, changed = called(self.labels[0]), [x for x in self.changes if x.clear.any()]
        if not changed:
            return [self._nothing(first)]
        if len(self.labels) > 1 + _MOST_SCENARIOS:
            words = [self._range(found) for found in changed[:_MOST_IN_WORDS]]
        else:
            words = [self._against_first(i, chosen) for i in range(1, len(self.labels))]
        if len(words) == len(changed) == 1:
            against = f", against {first}." if len(self.labels) == 2 else "."
            return [words[0].removesuffix(".") + against]
        names, total = list(dict.fromkeys(found.name for found in changed)), len(self.runs.names)
        if self.others:
            differing = total - len(self.unchanged) - len(self.broken)
            return [f"{differing:,} of the {total:,} outputs differ between the scenarios.", *words]
        which = (
            joined(names)
            if len(names) <= _MOST_IN_WORDS
            else f"{len(names)} of the {total:,} outputs"
        )
        others = f"the other {len(self.labels) - 1} scenarios change"
        if len(self.labels) == 2:
            others = f"{called(self.labels[1])} changes"
        return [f"Against {first}, {others} {which}.", *words]

    def _nothing(self, first: str) -> str:
        usable = [name for name in self.runs.names if name not in self.broken]
        if not usable:
            return "The scenarios cannot be compared, because some runs gave no usable number."
        which = joined(usable, word="or") if self.broken or len(usable) == 1 else "any output"
        how = " by more than the simulation's own error" * bool(self.changes)
        return f"No scenario changes {which}{how}, against {first}."

    def _what(self, found: Changes) -> str:
        if not found.element:
            return measure(self.runs, found.name)
        if any(dim.startswith(f"{found.name}_dim_") for dim in found.element):
            return f"{found.name}[{', '.join(found.element.values())}]"
        return f"{found.name} at {joined([f'{dim} {at}' for dim, at in found.element.items()])}"

    def _against_first(self, i: int, chosen: bool) -> str:
        subject, clear = called(self.labels[i], first=True), [x for x in self.changes if x.clear[i]]
        if not clear:
            return f"{subject} makes no difference that these runs can show."
        if not chosen:
            clear.sort(key=lambda found: -abs(found.mean[i, 0]) / found.spread)
        told = clear[:_MOST_IN_WORDS]
        sure = all(found.sure[i] > _CERTAIN for found in told)
        parts = [self._change(x, i) + ("" if sure else _how_surely(x.sure[i])) for x in told]
        listed = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        more = 0 if self.others else len({x.name for x in clear} - {x.name for x in told})
        rest = f" It also changes {count(more, 'other output')}." * bool(more)
        return f"{subject} {'almost certainly ' * sure}{listed}.{rest}"

    def _change(self, found: Changes, i: int) -> str:
        (before, own_error), (by, error) = found.first, found.mean[i, :2]
        step = min(max(own_error, error), abs(by) / 3)
        both = " to ".join(rounded(x, step, 2) for x in (before, before + by))
        return f"{'raises' if by > 0 else 'cuts'} {self._what(found)} from {both}"

    def _range(self, found: Changes) -> str:
        means = found.first[0] + found.mean[:, 0]
        low, high = (
            f"{rounded(means[i], min(found.first[1], np.ptp(means) / 10), 2)} under "
            f"{called(self.labels[i])}"
            for i in (means.argmin(), means.argmax())
        )
        return f"Across the {len(means)} scenarios, {self._what(found)} runs from {low} to {high}."

    def section(self) -> Section:
        rows = [
            [self._what(found), str(label), *_cells(found, i)]
            for found in self.changes
            for i, label in enumerate(self.labels)
            if found.clear[i] or found.mean[i, 1]
        ]
        words = []
        if rows:
            words.append(
                "The change is in the long-run average. Its range, and the chance that it goes "
                "that way at all, allow for not knowing the inputs exactly."
            )
        if any(found.element for found in self.changes):
            words.append(
                "An output with many elements also has rows for the one that changes most."
            )
        if self.others:
            words.append(f"The table has the {_MOST_OUTPUTS} outputs that change most.")
        if self.unchanged:
            words.append(f"No scenario changes {joined(self.unchanged, 12, 'or')}.")
        if self.broken:
            words.append(f"Some runs gave no usable number for {joined(self.broken)}.")
        headings = ["Output", "Scenario", "Change", f"{percent(self.ci_prob)} credible range"]
        table = pd.DataFrame(rows, columns=[*headings, "Chance it goes that way"])
        return Section(f"What changes against {called(self.labels[0])}", words, table)


def _cells(found: Changes, i: int) -> list[str]:
    if not found.clear[i]:
        return ["too small to tell", "", ""]
    (by, error), before, (low, high) = found.mean[i, :2], found.first[0], found.credible[i]
    size = f"{'+' if by > 0 else ''}{rounded(by, error)}"
    if before > 0 and abs(by) < 10 * before:
        size += f" ({by / before:+.{int(abs(by) < before / 100)}%})"
    return [size, ends(low, high, error), chance(found.sure[i])]


def _how_surely(sure: float) -> str:
    if np.isnan(sure):
        return ""
    return " (almost certainly)" if sure > _CERTAIN else f" ({chance(sure)} likely to go that way)"
