"""Which scenario to choose, in words and in tables."""

from itertools import groupby

import numpy as np
import pandas as pd

from bayes_io.arrays import Array
from bayes_io.decisions.bounds import Bound
from bayes_io.decisions.choice import Choice
from bayes_io.reporting.findings import Findings
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.vocabulary import opening
from bayes_io.reporting.text.wording import chance, count, joined
from bayes_io.results.record import Record


def rivals(found: Findings, choice: Choice) -> list[int]:
    """Return those that make it a close call. A search's finalists are meant to be alike."""
    if choice.goal.safe is None:
        return choice.rivals
    return [i for i in choice.rivals if found.request.baseline in (i, choice.best)]


def is_open(found: Findings) -> bool:
    """Whether more runs could change the choice."""
    if (choice := found.choice) is None or is_by_range(found):
        return False
    return bool(choice.undecided or rivals(found, choice))


def is_by_range(found: Findings) -> bool:
    """Whether the answer is a choice for each range of an axis."""
    return found.along is not None and not found.request.at


def verdict(found: Findings, choice: Choice) -> list[str]:
    """The first sentence is the decision, and the next say how sure it is."""
    if is_by_range(found):
        return _by_range(found, choice)
    words, best = found.words, choice.best
    targets = joined(list(map(words.target, choice.goal.bounds)))
    if best is None:
        return _none(found, choice, targets)
    extreme = "highest" if choice.goal.direction == "max" else "lowest"
    aim = f"the {extreme} {words.expected(choice.name, found.element, choice.goal.quantile)}"
    aim += f" of those that keep {targets}" * bool(targets)
    winner, close = words.called(best), rivals(found, choice)
    if choice.undecided:
        which = words.each_called(choice.undecided, "or")
        lead = f"The choice is too close to call, but {winner} leads so far."
        sure = f"It has {aim}. These runs cannot tell whether {which} meets the target."
    elif close:
        lead = f"The choice is too close to call, but {winner} leads so far."
        sure = (
            f"It has {aim}, by {_gap(found, close[0])}. The simulation's own error is enough for "
            f"{words.each_called(close, 'or')} to be better."
        )
    elif choice.equals:
        lead, sure = f"{words.each_called([best, *choice.equals])} tie for {aim}.", ""
    elif choice.met.sum() == 1:
        lead, sure = f"Choose {winner}: it alone keeps {targets}.", ""
    else:
        lead, second = f"Choose {winner}: it has {aim}.", choice.order[1]
        sure = f"It beats the next best, {words.called(second)}, by {_gap(found, second)}."
        if choice.rivals:
            sure = f"The search's runner-up, {words.called(choice.rivals[0])}, is about as good."
    is_alone = not (choice.undecided or choice.rivals or choice.equals)
    rest = filter(None, [sure, _risk(found, choice, "it" if is_alone else winner)])
    return list(filter(None, [opening(lead), " ".join(rest)]))


def _gap(found: Findings, scenario: int) -> str:
    assert found.choice
    by, error = found.choice.gaps[scenario, :2]
    return found.words.unit(found.choice.name).of_change.write(abs(by), error)


def _none(found: Findings, choice: Choice, targets: str) -> list[str]:
    words, nearest = found.words, choice.order[0]
    closest = f"The closest is {words.called(nearest)}, where {_figures(found, choice, nearest)}."
    if not choice.undecided:
        return [f"No scenario keeps {targets}.", closest]
    which = words.each_called(choice.undecided, "or")
    return [f"It is too close to call whether {which} keeps {targets}.", closest]


def _chances(found: Findings, choice: Choice) -> Array | None:
    """Return the chance of meeting the targets or, with none, of being best, where it says much.

    A search's finalists are alike by design. A target on the chance of an event that the inputs
    decide already allows for not knowing them.
    """
    if not (bounded := choice.goal.bounded):
        alike = choice.never_worse or choice.equals or choice.goal.safe is not None
        return None if alike else choice.chances("best")
    runs, words = found.runs, found.words
    fixed = [runs.is_fixed_by_scenario(x) for x in bounded]
    decided = [words.is_event(x) and runs.moments(x).repeatable().all() for x in bounded]
    return None if all(fixed) or any(decided) else choice.chances("feasible")


def _risk(found: Findings, choice: Choice, winner: str) -> str:
    assert choice.best is not None
    if (chances := _chances(found, choice)) is not None:
        truly = "truly meets the target" if choice.goal.bounds else "is truly the best"
        return (
            f"Allowing for what is not known about the inputs, the chance that {winner} {truly} is "
            f"{chance(chances[choice.best])}."
        )
    if choice.goal.bounds:
        return f"With {winner}, {_figures(found, choice, choice.best)}."
    return "In no run did another scenario do better." * choice.never_worse


def _figures(found: Findings, choice: Choice, scenario: int) -> str:
    """Say where a scenario stands on each output that has a target."""
    each = []
    for bound in choice.goal.bounds:
        worst = " at its worst" * (choice.runs.outputs[bound.name].ndim > 4)
        figure = _bounded(found, choice, bound)[scenario]
        each.append(f"{found.words.measure(bound.name)} is {figure}{worst}")
    return joined(each)


def _bounded(found: Findings, choice: Choice, bound: Bound) -> list[str]:
    """Write each scenario's figure in enough digits to show its side of the bound."""
    unit, (means, errors) = found.words.unit(bound.name), choice.worst(bound)
    each = zip(means, errors, np.abs(bound.excess(means)), strict=True)
    return [unit.write(mean, error, 2, gap) for mean, error, gap in each]


def standings(found: Findings, choice: Choice) -> Section:
    """The scenarios in order of merit, each beside the targets."""
    words, unit, order = found.words, found.words.unit(choice.name), choice.order
    own = choice.design.interval(choice.runs.by_scenario(choice.runs.moments(choice.name).mean))[1]
    gaps, errors = choice.gaps[:, 0], choice.gaps[:, 1]
    finest = np.maximum(np.abs(gaps[order[1]]) / 2, errors[order[1]])
    name = opening(words.expected(choice.name, found.element, choice.goal.quantile))
    columns = {
        "Scenario": words.scenarios,
        name: [unit.write(x, y, 2, finest) for x, y in zip(choice.figures, own, strict=True)],
    }
    if choice.best is not None:
        columns["Against the best"] = against = [
            f"{'+' * bool(x > 0)}{unit.of_change.write(x, y)}" if x else "the same"
            for x, y in zip(gaps, errors, strict=True)
        ]
        for i in choice.rivals:
            against[i] += " (too close to call)"
        against[choice.best] = "the best" + " so far" * is_open(found)
    for bound in choice.goal.bounds:
        worst = ", at its worst" * (choice.runs.outputs[bound.name].ndim > 4)
        met = bound.excess(choice.worst(bound)[0]) <= 0
        columns[f"{words.title(bound.name)}{worst} (target: {words.limits(bound)})"] = [
            f"{x} {'✓' if y else '✗'}"
            for x, y in zip(_bounded(found, choice, bound), met, strict=True)
        ]
    table, rest = pd.DataFrame(columns), [i for i in order if i not in found.shown]
    shown = table.iloc[found.shown].copy()
    if (chances := _chances(found, choice)) is not None:
        heading = f"Chance it {'meets the target' if choice.goal.bounds else 'is best'}"
        shown[heading] = list(map(chance, chances[found.shown]))
    text = "The best comes first." if choice.best is not None else "The closest comes first."
    text += " ✓ meets the target, and ✗ misses it." * bool(choice.goal.bounds)
    if choice.undecided:
        text += f" That is not yet certain for {words.each_called(choice.undecided)}."
    text += f" Of the {found.count:,} scenarios, these are the contenders." * found.is_cut
    return Section(
        "The choice" if not is_by_range(found) else "Where the choice is least sure",
        [text],
        shown,
        stressed=None if choice.best is None else 0,
        minor=["Against the best"] * (shown.shape[1] > 4),
        folded=(f"The other {count(len(rest), 'scenario')}", table.iloc[rest]) if rest else None,
    )


def _ranges(found: Findings) -> list[tuple[int | None, str, Array]]:
    """Return each stretch of the axis: its best scenario, its limits in words, and its chances."""
    table = found.along
    assert table is not None
    flags, dim = table["best"].values, str(table["best"].dims[1])
    axis, unit = table.get_index(dim).to_numpy(float), found.words.unit(dim)
    winners = [int(x.argmax()) if x.any() else None for x in flags.T]
    stretches = [(best, list(own)) for best, own in groupby(range(len(axis)), winners.__getitem__)]
    edges = [unit.exact(axis[0])]
    for best, own in stretches[1:]:
        low, high = axis[own[0] - 1], axis[own[0]]
        known = "break_even" in table and best is not None
        point, error = table["break_even"].values[best, :2] if known else (np.nan, np.nan)
        if not low <= point <= high:
            point, error = (low + high) / 2, (high - low) / 2
        edges.append(f"about {unit.bare(point, error, 2)}")
    edges.append(unit.exact(axis[-1]))
    chances = table["probability_best"].values[:, 0]
    return [
        (best, unit.after(f"{edges[i]} to {edges[i + 1]}"), chances[best or 0, own])
        for i, (best, own) in enumerate(stretches)
    ]


def _by_range(found: Findings, choice: Choice) -> list[str]:
    words, ranges = found.words, _ranges(found)
    ((dim, at),) = found.element.items()
    names = ["none meets the target" if x is None else words.called(x) for x, _, _ in ranges]
    extreme = "highest" if choice.goal.direction == "max" else "lowest"
    aim = f"the {extreme} {words.expected(choice.name, None, None)}"
    if len(ranges) == 1 and ranges[0][0] is not None:
        said = [
            f"Choose {names[0]}: it has {aim} wherever {words.noun(dim)} is from {ranges[0][1]}."
        ]
    else:
        parts = [
            f"{name} from {limits}" for name, (_, limits, _) in zip(names, ranges, strict=True)
        ]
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


def along_axis(found: Findings) -> Section:
    (dim,) = found.at
    rows = [
        ["none meets the target", limits, "does not apply"]
        if best is None
        else [
            found.words.scenarios[best],
            limits,
            " to ".join(dict.fromkeys(map(chance, (min(x), max(x))))),
        ]
        for best, limits, x in _ranges(found)
    ]
    columns = ["Best on average", found.words.title(dim), "Chance it is best"]
    return Section(
        f"The choice by {found.words.noun(dim)}", [], pd.DataFrame(rows, columns=columns)
    )


def search(found: Findings) -> Section | None:
    """Say what a search chose for each setting, and which values are about as good."""
    words, attrs = found.words, found.words.attrs
    if (record := Record(attrs)).objective is None:
        return None
    text = (
        f"The search had a budget of {count(attrs['budget'], 'run')}. The figures in this report "
        "come from fresh runs of its finalists, so that the search does not flatter them."
    )
    good, rows = record.about_as_good, []
    chosen = record.settings_of(found.runs.outputs.get_index("scenario")[:1])[0] or {}
    for name, x in good.items():
        values = dict.fromkeys(words.value(name, y) for y in x.get("levels") or x["range"])
        between = " or " if "levels" in x else " to "
        rows.append([words.title(name), words.value(name, chosen[name]), between.join(values)])
    text += " Each range is for one setting: not every combination is as good." * (len(rows) > 1)
    table = pd.DataFrame(rows, columns=["Setting", "First finalist", "About as good"])
    return Section("The search", [text], table)
