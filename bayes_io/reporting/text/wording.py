"""Numbers and lists as a person would write them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, SupportsInt

from bayes_io.results.record import Record


def number(value: float, spread: float = math.nan) -> str:
    """Three significant digits, or as many as it takes to show two of ``spread``."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    last = min(size - 2, math.floor(math.log10(spread)) - 1 if 0 < spread < math.inf else size)
    last = max(last, size - 11)
    if not -6 <= size < 15:
        return f"{value:.{size - last}e}"
    return f"{value:,.{0 if value == round(value) else max(-last, 0)}f}"


def span(lower: float, upper: float) -> str:
    if not math.isfinite(lower + upper):
        return "–"
    return f"{number(lower, upper - lower)} to {number(upper, upper - lower)}"


def share(value: float) -> str:
    """A percentage that is never rounded to none or to all."""
    if not math.isfinite(value):
        return "–"
    if 0 < value < 0.001 or 0.999 < value < 1:
        return "under 0.1%" if value < 0.5 else "over 99.9%"
    return f"{100 * value:.1f}".removesuffix(".0") + "%"


def amounts(values: Iterable[float]) -> list[str]:
    """Quantities to act on, such as stock levels, in full."""
    return [f"{value:,.12g}" if math.isfinite(value) else "–" for value in values]


def rounded(value: float, error: float, digits: int = 1) -> str:
    """Round to the first digit of ``error``, keeping at least ``digits`` significant ones.

    An exact value, or one whose error is unknown, gets up to six.
    """
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    if not 1e-14 * abs(value) < error < math.inf:
        return f"{value:,.0f}" if 5 < size < 10 else f"{value:,.6g}"
    last = max(min(math.floor(math.log10(error)), size + 1 - digits), size - 11)
    if not -5 <= size < 10:
        return f"{value:.{size - last}e}"
    return f"{round(value, -last):,.{max(-last, 0)}f}"


def chance(value: float) -> str:
    """A whole percentage that never claims certainty."""
    if not math.isfinite(value):
        return "–"
    return "under 1%" if value < 0.01 else "over 99%" if value > 0.99 else f"{value:.0%}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def improvement(goal: str) -> str:
    return "gain" if goal == "max" else "reduction"


def extreme(goal: str) -> str:
    return "highest" if goal == "max" else "lowest"


def count(n: SupportsInt, noun: str) -> str:
    return f"{int(n):,} {noun}{'' if n == 1 else 's'}"


def joined(names: Sequence[object], limit: int = 6, word: str = "and") -> str:
    """Join names as in "a, b and c", or "a, b and 12 others"."""
    words = list(map(str, names))
    if len(words) > limit:
        words = [*words[: limit - 1], f"{len(words) - limit + 1:,} others"]
    return f" {word} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def called(label: object, *, first: bool = False) -> str:
    """Name a scenario in a sentence. ``first`` capitalises it, to open the sentence."""
    if isinstance(label, str):
        return f"“{label}”"
    return f"{'Scenario' if first else 'scenario'} {label}"


def objective(output: str, quantile: float | None) -> str:
    """Name what a choice goes by: "expected cost", or "P90 of cost"."""
    return f"expected {output}" if quantile is None else f"P{100 * quantile:g} of {output}"


def about_as_good(attrs: Mapping[Any, Any]) -> list[str]:
    """Return a sentence on the ranges that a search found, if the attributes record any."""
    parts = []
    for name, x in Record(attrs).about_as_good.items():
        values = x.get("levels") or dict.fromkeys(f"{end:,}" for end in x["range"])
        parts.append(f"{name} {(' or ' if 'levels' in x else ' to ').join(map(str, values))}")
    return [f"The search found these values about as good: {'; '.join(parts)}."] if parts else []
