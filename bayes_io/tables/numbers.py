"""From cells to numbers, however they were typed."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bayes_io.tables.account import Account
from bayes_io.tables.grid import Grid, Value

Locate = Callable[[int], str]

LARGEST = 1e15
MISSING = frozenset(["", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "nat", "null", "none", "\\n"])
MISSING |= {"?", "."}
DASHES = frozenset(["-", "--", "–", "—"])

_SPACES = "' ’\xa0\u2009\u202f"
_FORMS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
        rf"({re.escape(mark)}\d*)?(e[-+]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in [(".", ","), (",", r"\.")]
}


def is_missing(value: Value) -> bool:
    return isinstance(value, str) and (value.lower() in MISSING or value in DASHES)


def to_number(value: Value, decimal: str) -> float | None:
    """Return the value under one decimal mark, or None if it is not a number written that way."""
    if not isinstance(value, str) or value.isdecimal():
        return float(value)
    text, sign = value.removeprefix("'").replace("−", "-").replace("–", "-"), 1
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], -1
    elif text.startswith("-") or text.endswith("-"):
        text, sign = text[1:] if text[0] == "-" else text[:-1], -1
    text = text.removeprefix("+").strip()
    if not _FORMS[decimal].fullmatch(text):
        return None
    try:
        return sign * float(re.sub(rf"[^\deE+{decimal}-]", "", text).replace(",", "."))
    except ValueError:  # a mark or an exponent with no digits
        return None


def is_number(value: Value) -> bool:
    return to_number(value, ".") is not None or to_number(value, ",") is not None


def parse_numbers(
    grid: Grid, cells: np.ndarray, locate: Locate, decimal: str | None, account: Account
) -> np.ndarray:
    """Return numbers in the shape of ``cells``, NaN where blank.

    ``locate`` turns a flat position in ``cells`` into its row and column, for error messages.
    """
    values, places = grid.distinct(cells)

    def where(index: int) -> str:
        return f"{locate(int(np.argmax(places.ravel() == index)))}: {values[index]!r}"

    mark = decimal or decimal_mark(grid, values, where)
    numbers = np.full(len(values), np.nan)
    for index, value in enumerate(values):
        if is_missing(value):
            continue
        number = to_number(value, mark)
        if number is None and is_number(value):
            raise ValueError(
                f"{where(index)} is not a number if the decimal mark is {mark!r}. Write all the "
                "numbers one way, or give the mark with --decimal."
            )
        if number is None or not math.isfinite(number):
            raise ValueError(f"{where(index)} is not a number. Correct it, or leave it blank.")
        if abs(number) > LARGEST:
            raise ValueError(f"{where(index)} is too large. The limit is {LARGEST:g}.")
        numbers[index] = number
    if any(isinstance(value, str) and "," in value for value in values) or mark == ",":
        account.facts["Numbers"] = "written as " + ("1,234.5" if mark == "." else "1.234,5")
    if dashes := [index for index, value in enumerate(values) if value in DASHES]:
        # Accounting formats show every zero as a dash, so a dash beside zeros means something else.
        has_zeros = (numbers == 0).any()
        numbers[dashes] = np.nan if has_zeros else 0
        account.facts["Dashes"] = "read as " + ("blank, as zeros are written" if has_zeros else "0")
    return numbers[places]


def decimal_mark(grid: Grid, values: Sequence[Value], where: Locate) -> str:
    marked = [n for n, v in enumerate(values) if isinstance(v, str) and ("," in v or "." in v)]
    marked = [n for n in marked if is_number(values[n])]
    if not marked:
        return "."
    if certain := _marks_shown(values[n] for n in marked):
        return max(".,", key=certain.count)
    # Only forms such as 1,234 are left. Prices and the like may show how this file writes numbers.
    others = {*_marks_shown(v for v in grid.values[:5000] if re.fullmatch(r"\d+[.,]\d\d?", str(v)))}
    if len(others) == 1:
        return others.pop()
    if grid.delimiter == ",":  # where the comma is the decimal mark, it does not separate fields
        return "."
    raise ValueError(
        f"{where(marked[0])} may have a decimal mark or a thousands separator. "
        "Give the decimal mark: --decimal . or --decimal ,"
    )


def _marks_shown(values: Iterable[Value]) -> list[str]:
    """Return the decimal mark of each value that can be read only one way."""
    readings = ([mark for mark in ".," if to_number(value, mark) is not None] for value in values)
    return [marks[0] for marks in readings if len(marks) == 1]
