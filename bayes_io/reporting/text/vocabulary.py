"""The reader's words for a study's outputs, inputs, settings and scenarios."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_io.analysis.runs import Runs
from bayes_io.decisions.bounds import Bound
from bayes_io.options import listing
from bayes_io.reporting.text.units import Unit, with_unit
from bayes_io.reporting.text.wording import joined
from bayes_io.results.frames import variable_of
from bayes_io.results.record import Record

#: A scenario that has no name of its own is described by up to this many settings.
_MOST_SETTINGS = 4
#: A sentence lists fewer scenarios if a name has this many characters.
_LONG_NAME = 25


def read_words(
    argument: str, given: Any, attrs: Mapping[str, Any], known: set[str]
) -> dict[str, str]:
    """Check ``labels`` or ``units``, and add them to any that a result holds."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(x, str) for x in given.values()):
        raise TypeError(f"{argument} must be a dict from names to text, not {given!r:.80}.")
    if unknown := [x for x in map(str, given) if x not in known and variable_of(x) not in known]:
        raise ValueError(
            f"{argument} names {listing(unknown)}, which is no output, input, setting, dimension "
            f"or scenario. The result has {listing(sorted(known), 60)}."
        )
    return getattr(Record(attrs), argument) | {str(k): x for k, x in given.items()}


@dataclass(frozen=True)
class Vocabulary:
    runs: Runs
    attrs: Mapping[str, Any]
    labels: Mapping[str, str]
    units: Mapping[str, str]

    def label(self, name: str) -> str:
        """Name anything for a table or an axis: also an element, or inputs joined by " + "."""
        return self._worded(name).removeprefix("the ")

    def _worded(self, name: str) -> str:
        if name in self.labels:
            return self.labels[name]
        if len(parts := name.split(" + ")) > 1:
            return " + ".join(map(self.label, parts))
        if (whole := variable_of(name)) in self.labels:
            return f"{self.labels[whole]} ({name[len(whole) + 1 : -1]})"
        return name

    def phrase(self, name: str) -> str:
        """Name it after an adjective, as in "the lowest expected cost"."""
        return self.noun(name).removeprefix("the ")

    def noun(self, name: str) -> str:
        """Name it in a sentence. Quotation marks make a noun of any name from the code."""
        return self._worded(name) if self._is_labelled(name) else f"“{name}”"

    def _is_labelled(self, name: str) -> bool:
        return name in self.labels or self._worded(name) != name

    def title(self, name: str) -> str:
        """Name an output for a heading or a row."""
        if self.is_event(name):
            return opening(f"chance of {self.noun(name)}")
        return opening(label) if (label := self.label(name)) != name else name

    def axis(self, name: str) -> str:
        return with_unit(self.title(name), re.sub("^/", "per ", self.unit(name).words))

    def measure(self, name: str, element: Mapping[Any, Any] | None = None) -> str:
        """Name what has a mean, such as "the chance of a delay" or "cost at hour 3"."""
        what = f"the chance of {self.noun(name)}" if self.is_event(name) else self.noun(name)
        return what + self.where(name, element)

    def where(self, name: str, element: Mapping[Any, Any] | None) -> str:
        """Name an element. An empty one stands for an array's average, and None for the whole."""
        if element is None:
            return ""
        dims = [str(x) for x in self.runs.outputs[name].dims[3:] if x != "scenario"]
        named = {x: "element" if x.startswith(f"{name}_dim_") else self.label(x) for x in dims}
        if element:
            return f" at {joined([f'{named[x]} {self.value(x, at)}' for x, at in element.items()])}"
        over = "its elements" if "element" in named.values() else joined(list(named.values()))
        return f" (averaged over {over})" if dims else ""

    def expected(self, name: str, element: Mapping[Any, Any] | None, quantile: float | None) -> str:
        """Name what a choice goes by, to follow "the" or "the lowest"."""
        what = self.noun(name) + self.where(name, element)
        if quantile is not None:
            return f"P{100 * quantile:g} of {what}"
        if self.is_event(name):
            return f"chance of {what}"
        expected = "" if self.runs.is_fixed_by_scenario(name) else "expected "
        expected += "" if self._is_labelled(name) else "value of "
        return expected + self.phrase(name) + self.where(name, element)

    def limits(self, bound: Bound) -> str:
        unit = self.unit(bound.name)
        if np.isinf(bound.low):
            return unit.after(f"at most {unit.exact(bound.high)}")
        if np.isinf(bound.high):
            return unit.after(f"at least {unit.exact(bound.low)}")
        return unit.after(f"from {unit.exact(bound.low)} to {unit.exact(bound.high)}")

    def target(self, bound: Bound) -> str:
        text = f"{self.measure(bound.name)} {self.limits(bound)}"
        if not self.is_event(bound.name) and not self.runs.is_fixed_by_scenario(bound.name):
            text += " on average"
        return f"{text} throughout" if self.runs.outputs[bound.name].ndim > 4 else text

    def value(self, name: str, value: Any) -> str:
        """Write a setting's value, or a label along a dimension."""
        if isinstance(value, bool) or not isinstance(value, int | float | np.number):
            return str(value)
        unit = self.unit(name)
        return unit.after(unit.exact(float(value))) if name in self.units else f"{value:.10g}"

    def is_event(self, name: str) -> bool:
        return name in self._events

    @cached_property
    def _events(self) -> set[str]:
        """The outputs that are 0 or 1 by chance. With a unit, such an output is a small count."""
        runs, events = self.runs, set()
        for name in (x for x in runs.names if self.units.get(x, "%") == "%"):
            moments = runs.moments(name)
            binary = moments.binary() if runs.moments_only else np.isin(runs.real(name), (0, 1))
            by_chance = runs.outputs[name].dtype == bool or not moments.constant().all()
            if binary.all() and by_chance and not self.is_setting(name):
                events.add(name)
        return events

    def is_setting(self, name: str) -> bool:
        """Whether an output only repeats one of the scenarios' settings."""
        if not self.runs.is_fixed_by_scenario(name):
            return False
        values = self.runs.moments(name).mean[0].tolist()
        return name in self.settings or values in self.settings.values()

    def unit(self, name: str) -> Unit:
        text = self.units.get(name, "%" if self.is_event(name) else "")
        return Unit.read(text, is_fraction=text.startswith("%") and self._is_fraction(name))

    def _is_fraction(self, name: str) -> bool:
        if name in self.runs.names:
            return not (np.abs(self.runs.moments(name).mean) > 1 + 1e-9).any()
        values = self.settings.get(name) or self.runs.outputs.indexes.get(name, [])
        return all(isinstance(x, int | float) and abs(x) <= 1 for x in values)

    @cached_property
    def settings(self) -> dict[str, list[Any]]:
        """The value in each scenario of the settings that differ between them."""
        return Record(self.attrs).varied_settings(self._scenarios)

    @cached_property
    def _scenarios(self) -> list[Any]:
        return self.runs.outputs.indexes.get("scenario", np.array([])).tolist()

    @cached_property
    def scenarios(self) -> list[str]:
        """Name each scenario. One that is only a number, or some values, shows its settings."""
        plain = {k: x for k, x in self.settings.items() if np.array(x, object).ndim == 1}
        named = [self.labels.get(str(x), str(x)) for x in self._scenarios]
        if not 0 < len(plain) == len(self.settings) <= _MOST_SETTINGS:
            return named
        described = list(named)
        for i, label in enumerate(self._scenarios):
            listed = re.fullmatch(r"\(.*,.*\)|\w+=[^,]+(, \w+=[^,]+)*", str(label))
            is_value = not isinstance(label, str) and any(x[i] == label for x in plain.values())
            if (listed or is_value) and str(label) not in self.labels:
                parts = (f"{self.label(k)} = {self.value(k, x[i])}" for k, x in plain.items())
                described[i] = ", ".join(parts)
        return described if len(set(described)) == len(described) else named

    def called(self, scenario: int) -> str:
        """Name the scenario at this position in a sentence."""
        name, label = self.scenarios[scenario], self._scenarios[scenario]
        is_number = name == str(label) and not isinstance(label, str)
        return f"scenario {name}" if is_number else f"“{name}”"

    def each_called(self, scenarios: list[int], word: str = "and") -> str:
        names = list(map(self.called, scenarios))
        return joined(names, 3 if max(map(len, names)) < _LONG_NAME else 2, word)


def opening(text: str) -> str:
    """Capitalise text that begins a sentence, unless its first word has capitals, as "pH" has."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].islower() else text
