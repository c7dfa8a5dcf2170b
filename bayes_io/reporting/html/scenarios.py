"""What a study's scenarios change, in words and in a table."""

from functools import partial

import numpy as np
import pandas as pd

from bayes_io.decisions.changes import Changes
from bayes_io.reporting.findings import MOST_CHANGED, Findings
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.compact import ends
from bayes_io.reporting.text.vocabulary import opening
from bayes_io.reporting.text.wording import chance, count, joined, percent

#: The scenarios, and the changes of each, that get sentences; and the rows before a table folds.
_MOST_SCENARIOS, _MOST_IN_WORDS, _MOST_ROWS = 4, 3, 12
_CERTAIN = 0.99
_ALWAYS, _UNKNOWN = "the same in every run", "these runs cannot tell"


def answer(findings: Findings) -> list[str]:
    words, changed = findings.words, [x for x in findings.changes if x.clear.any()]
    first, others = words.called(findings.baseline), range(1, len(findings.compared))
    if not changed:
        return [_nothing(findings)]
    if findings.count > 1 + _MOST_SCENARIOS:
        if not (ranges := [_range(findings, x) for x in changed if not x.element][:_MOST_IN_WORDS]):
            return [f"Some scenarios change {words.measure(changed[0].name, changed[0].element)}."]
        return [f"Across the {findings.count:,} scenarios, {ranges[0]}", *map(opening, ranges[1:])]
    said = [against_baseline(findings, findings.compared[i]) for i in others]
    if len(said) == 1:
        return [f"Against {first}, {said[0]}"]
    names = list(dict.fromkeys(x.name for x in changed))
    which = joined(list(map(words.noun, names)), _MOST_IN_WORDS + 1)
    return [f"Against {first}, the other scenarios change {which}.", *map(opening, said)]


def _nothing(findings: Findings) -> str:
    words, usable = findings.words, [x for x in findings.outputs if x not in findings.broken]
    if not usable:
        return "The scenarios cannot be compared, because some runs gave no usable number."
    which = "any output"
    if findings.broken or len(usable) == 1:
        which = joined(list(map(words.noun, usable)), word="or")
    how = " by more than the simulation's own error" if findings.changes else ""
    is_cut = findings.changes and (findings.is_cut or findings.changing[MOST_CHANGED:])
    subject = "Of what is shown here, no scenario" if is_cut else "No scenario"
    return f"{subject} changes {which}{how}, against {words.called(findings.baseline)}."


def against_baseline(findings: Findings, scenario: int) -> str:
    i, subject = findings.compared.index(scenario), findings.words.called(scenario)
    if not (clear := [x for x in findings.changes if x.clear[i]]):
        return f"{subject} makes no difference that these runs can show."
    if not findings.request.names and not findings.goal:
        clear.sort(key=lambda x: -abs(x.mean[i, 0]) / x.spread)
    deciding = [findings.goal.name, *findings.goal.bounded] if findings.goal else []
    told = ([x for x in clear if x.name in deciding] or clear)[:_MOST_IN_WORDS]
    parts = [_change(findings, x, i) for x in told]
    listed = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    more = len({x.name for x in clear} - {x.name for x in told})
    at_least = "at least " if len(findings.changing) > MOST_CHANGED else ""
    also = f" It also changes {at_least}{count(more, 'other output')}." if more else ""
    return f"{subject} {listed}.{also}"


def _change(findings: Findings, x: Changes, i: int) -> str:
    (before, own_error), (by, error), unit = x.first, x.mean[i, :2], findings.words.unit(x.name)
    both = (unit.bare(y, max(own_error, error), 2, abs(by) / 3) for y in (before, before + by))
    verb, what = "raises" if by > 0 else "cuts", findings.words.measure(x.name, x.element)
    how = _how_surely(x, i)
    text = f"{verb} {what} from {unit.after(' to '.join(both))}"
    if how == _ALWAYS:
        return text
    if not findings.words.is_event(x.name):
        text += " on average"
    if x.sure[i] > _CERTAIN:
        return f"almost certainly {text}"
    return text if how == _UNKNOWN else f"{text} ({how})"


def _how_surely(x: Changes, i: int) -> str:
    (along, against), ways = x.by_run[i], ["higher", "lower"][:: 1 if x.mean[i, 0] > 0 else -1]
    if not np.isnan(along):
        other = f"{ways[1]} in {chance(against)}" if against else f"never {ways[1]}"
        return f"{ways[0]} in {chance(along)} of the runs, and {other}"
    if x.sure[i] == 1 or not x.mean[i, 1]:
        return _ALWAYS
    if np.isnan(x.sure[i]):
        return _UNKNOWN
    return f"{'only ' if x.sure[i] < 0.5 else ''}{chance(x.sure[i])} likely to go that way"


def _range(findings: Findings, x: Changes) -> str:
    means, words, unit = findings.means(x.name), findings.words, findings.words.unit(x.name)
    low, high = (
        f"{unit.write(means[i], x.first[1], 2, np.ptp(means) / 10)} under {words.called(i)}"
        for i in (int(means.argmin()), int(means.argmax()))
    )
    what = words.expected(x.name, {}, None)
    return f"the {what} runs from {low} to {high}."


def section(findings: Findings) -> Section | None:
    """Return None if there is no change to list."""
    words, rows = findings.words, []
    for i, scenario in list(enumerate(findings.compared))[1:]:
        for x in (x for x in findings.changes if x.clear[i] or x.mean[i, 1] > 0):
            name = words.title(x.name) + words.where(x.name, x.element)
            rows.append([words.scenarios[scenario], name, *_cells(findings, x, i)])
    if not any(x.clear.any() for x in findings.changes):
        return None
    text = ["Each change is in the long-run average. Its range allows for not knowing the inputs."]
    if any(x.element for x in findings.changes):
        text.append("An output with many elements also has a row for the one that changes most.")
    if len(findings.changing) > MOST_CHANGED:
        text.append(f"These are the {MOST_CHANGED} outputs that change most.")
    if findings.is_cut:
        kind = "contenders" if findings.choice else "extremes"
        text.append(f"These are the {kind} of the {findings.count:,} scenarios.")
    if unchanged := list(map(words.noun, findings.unchanged)):
        text.append(f"No scenario changes {joined(unchanged, 12, 'or')}.")
    if broken := list(map(words.noun, findings.broken)):
        text.append(f"Some runs gave no usable number for {joined(broken)}.")
    spread = f"{percent(findings.design.ci_prob)} credible range"
    table = pd.DataFrame(rows, columns=["Scenario", "Output", "Change", spread, "How surely"])
    kept = len(rows) if len(rows) <= 1.5 * _MOST_ROWS else _MOST_ROWS
    title = f"What changes against {words.called(findings.baseline)}"
    folded = (f"{len(rows) - kept:,} more rows", table[kept:]) if len(rows) > kept else None
    return Section(title, [" ".join(text)], table[:kept], minor=[spread], folded=folded)


def _cells(findings: Findings, x: Changes, i: int) -> list[str]:
    if not x.clear[i]:
        return ["too small to tell", "not known", _UNKNOWN]
    (by, error), before, (low, high) = x.mean[i, :2], x.first[0], x.credible[i]
    unit = findings.words.unit(x.name).of_change
    size = unit.signed(by, error)
    if 0 < 0.0005 * before < abs(by) < 10 * before and unit == findings.words.unit(x.name):
        size += f" ({by / before:+.{int(abs(by) < before / 100)}%})"
    if findings.runs.hides_noise:
        return [size, "withheld", "withheld"]
    write = partial(unit.bare, finest=(high - low) / 10)
    spread = "not known" if np.isnan(low) else ends(low, high, error, write=write)
    if findings.is_decided(x.name):
        spread = "the inputs decide it"
    return [size, spread, _how_surely(x, i)]
