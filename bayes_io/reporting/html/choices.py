"""Which scenario to choose, in words and in tables."""

from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_io.decisions.bounds import Bound
from bayes_io.decisions.choice import Choice
from bayes_io.reporting.findings import Findings
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.vocabulary import opening
from bayes_io.reporting.text.wording import chance, count, extreme, joined
from bayes_io.results.record import Record


def verdict(findings: Findings, choice: Choice) -> list[str]:
    """The first sentence is the decision, and the next say how sure it is."""
    if findings.is_by_range:
        return _by_range(findings, choice)
    words, best = findings.words, choice.best
    targets = joined(list(map(words.target, choice.goal.bounds)))
    if best is None:
        return _none(findings, choice, targets)
    aim = f"the {extreme(choice.goal.direction)} {_objective(findings, choice)}"
    if targets:
        aim += f" of those that keep {targets}"
    winner, close = words.called(best), findings.rivals
    lead = f"The choice is too close to call, but {winner} leads so far."
    if choice.undecided:
        which = words.each_called(choice.undecided, "or")
        sure = f"It has {aim}. These runs cannot tell whether {which} meets the target."
    elif close:
        sure = (
            f"It has {aim}, by {_gap(findings, close[0])}. The simulation's own error is enough "
            f"for {words.each_called(close, 'or')} to be better."
        )
    elif choice.equals:
        lead, sure = f"{words.each_called([best, *choice.equals])} tie for {aim}.", ""
    elif choice.met.sum() == 1:
        lead, sure = f"Choose {winner}: it alone keeps {targets}.", ""
    else:
        lead, second = f"Choose {winner}: it has {aim}.", choice.order[1]
        sure = f"It beats the next best, {words.called(second)}, by {_gap(findings, second)}."
        if choice.rivals:
            sure = f"The search's runner-up, {words.called(choice.rivals[0])}, is about as good."
    is_alone = not (choice.undecided or choice.rivals or choice.equals)
    rest = filter(None, [sure, _risk(findings, choice, "it" if is_alone else winner)])
    return list(filter(None, [opening(lead), " ".join(rest)]))


def _objective(findings: Findings, choice: Choice) -> str:
    return findings.words.expected(choice.name, findings.element, choice.goal.quantile)


def _gap(findings: Findings, scenario: int) -> str:
    assert findings.choice
    by, error = findings.choice.gaps[scenario, :2]
    return findings.words.unit(findings.choice.name).of_change.write(abs(by), error)


def _none(findings: Findings, choice: Choice, targets: str) -> list[str]:
    words, nearest = findings.words, choice.order[0]
    figures = _figures(findings, choice, nearest)
    closest = f"The closest is {words.called(nearest)}, where {figures}."
    if not choice.undecided:
        return [f"No scenario keeps {targets}.", closest]
    which = words.each_called(choice.undecided, "or")
    return [f"It is too close to call whether {which} keeps {targets}.", closest]


def _risk(findings: Findings, choice: Choice, winner: str) -> str:
    assert choice.best is not None
    if (chances := findings.chances) is not None:
        truly = "truly meets the target" if choice.goal.bounds else "is truly the best"
        return (
            f"Allowing for what is not known about the inputs, the chance that {winner} {truly} is "
            f"{chance(chances[choice.best])}."
        )
    if choice.goal.bounds:
        return f"With {winner}, {_figures(findings, choice, choice.best)}."
    return "In no run did another scenario do better." if choice.never_worse else ""


def _figures(findings: Findings, choice: Choice, scenario: int) -> str:
    """Say where a scenario stands on each output that has a target."""
    each = []
    for bound in choice.goal.bounds:
        worst = " at its worst" if choice.runs.outputs[bound.name].ndim > 4 else ""
        figure = _bounded(findings, choice, bound)[scenario]
        each.append(f"{findings.words.measure(bound.name)} is {figure}{worst}")
    return joined(each)


def _bounded(findings: Findings, choice: Choice, bound: Bound) -> list[str]:
    """Write each scenario's figure in enough digits to show its side of the bound."""
    unit, (means, errors) = findings.words.unit(bound.name), choice.worst[bound]
    each = zip(means, errors, np.abs(bound.excess(means)), strict=True)
    return [unit.write(mean, error, 2, gap) for mean, error, gap in each]


def standings(findings: Findings, choice: Choice) -> Section:
    """The scenarios in order of merit, each beside the targets."""
    words, unit, order = findings.words, findings.words.unit(choice.name), choice.order
    gaps, errors = choice.gaps[:, 0], choice.gaps[:, 1]
    finest = np.maximum(np.abs(gaps[order[1]]) / 2, errors[order[1]])
    name = opening(_objective(findings, choice))
    figures = zip(choice.figures, choice.errors, strict=True)
    columns = {"Scenario": words.scenarios, name: [unit.write(x, y, 2, finest) for x, y in figures]}
    if choice.best is not None:
        pairs = zip(gaps, errors, strict=True)
        against = [unit.of_change.signed(gap, se) if gap else "the same" for gap, se in pairs]
        columns["Against the best"] = against
        for i in choice.rivals:
            against[i] += " (too close to call)"
        against[choice.best] = "the best so far" if findings.is_open else "the best"
    for bound in choice.goal.bounds:
        worst = ", at its worst" if choice.runs.outputs[bound.name].ndim > 4 else ""
        heading = f"{words.title(bound.name)}{worst} (target: {words.limits(bound)})"
        marked = zip(_bounded(findings, choice, bound), choice.meets(bound), strict=True)
        columns[heading] = [f"{figure} {'✓' if meets else '✗'}" for figure, meets in marked]
    table, rest = pd.DataFrame(columns), [i for i in order if i not in findings.shown]
    shown = table.iloc[findings.shown].copy()
    if (chances := findings.chances) is not None:
        heading = f"Chance it {'meets the target' if choice.goal.bounds else 'is best'}"
        shown[heading] = list(map(chance, chances[findings.shown]))
    text = "The best comes first." if choice.best is not None else "The closest comes first."
    if choice.goal.bounds:
        text += " ✓ meets the target, and ✗ misses it."
    if choice.undecided:
        text += f" That is not yet certain for {words.each_called(choice.undecided)}."
    if findings.is_cut:
        text += f" Of the {findings.count:,} scenarios, these are the contenders."
    return Section(
        "The choice" if not findings.is_by_range else "Where the choice is least sure",
        [text],
        shown,
        stressed=None if choice.best is None else 0,
        minor=["Against the best"] if shown.shape[1] > 4 else [],
        folded=(f"The other {count(len(rest), 'scenario')}", table.iloc[rest]) if rest else None,
    )


def _ranges(findings: Findings) -> list[str]:
    """Write the limits of each stretch of the axis."""
    (dim,) = findings.at
    axis, unit = findings.runs.outputs.get_index(dim).to_numpy(float), findings.words.unit(dim)
    inner = [f"about {unit.bare(x.start, x.error, 2)}" for x in findings.stretches[1:]]
    edges = [unit.exact(axis[0]), *inner, unit.exact(axis[-1])]
    return [unit.after(f"{low} to {high}") for low, high in pairwise(edges)]


def _by_range(findings: Findings, choice: Choice) -> list[str]:
    words, ranges, winners = findings.words, _ranges(findings), [x.best for x in findings.stretches]
    ((dim, at),) = findings.element.items()
    names = ["none meets the target" if x is None else words.called(x) for x in winners]
    aim = f"the {extreme(choice.goal.direction)} {words.expected(choice.name, None, None)}"
    if len(ranges) == 1 and winners[0] is not None:
        said = [f"Choose {names[0]}: it has {aim} wherever {words.noun(dim)} is from {ranges[0]}."]
    else:
        parts = [f"{name} from {limits}" for name, limits in zip(names, ranges, strict=True)]
        said = [f"The best choice depends on {words.noun(dim)}.", f"For {aim}: {joined(parts, 5)}."]
    chances = choice.chances("best")
    if choice.best is None or chances is None:
        return said
    sure = (
        f"It is least sure at {words.value(dim, at)}, where the chance that "
        f"{words.called(choice.best)} is truly the best is {chance(chances[choice.best])}."
    )
    if close := choice.equals + choice.rivals:
        sure += f" There it is too close to call against {words.each_called(close)}."
    return [*said, sure]


def along_axis(findings: Findings) -> Section:
    (dim,), words, rows = findings.at, findings.words, []
    for stretch, limits in zip(findings.stretches, _ranges(findings), strict=True):
        if stretch.best is None:
            rows.append(["none meets the target", limits, "does not apply"])
        else:
            ends = dict.fromkeys([chance(stretch.chances.min()), chance(stretch.chances.max())])
            rows.append([words.scenarios[stretch.best], limits, " to ".join(ends)])
    table = pd.DataFrame(rows, columns=["Best on average", words.title(dim), "Chance it is best"])
    return Section(f"The choice by {words.noun(dim)}", [], table)


def search(findings: Findings) -> Section | None:
    """Say what a search chose for each setting, and which values are about as good."""
    words, attrs = findings.words, findings.words.attrs
    if (record := Record(attrs)).objective is None:
        return None
    text = (
        f"The search had a budget of {count(attrs['budget'], 'run')}. The figures in this report "
        "come from fresh runs of its finalists, so that the search does not flatter them."
    )
    good, rows = record.about_as_good, []
    chosen = record.settings_of(findings.runs.outputs.get_index("scenario")[:1])[0] or {}
    for name, x in good.items():
        values = dict.fromkeys(words.value(name, y) for y in x.get("levels") or x["range"])
        between = " or " if "levels" in x else " to "
        rows.append([words.title(name), words.value(name, chosen[name]), between.join(values)])
    if len(rows) > 1:
        text += " Each range is for one setting: not every combination is as good."
    table = pd.DataFrame(rows, columns=["Setting", "First finalist", "About as good"])
    return Section("The search", [text], table)
