"""What the user may say about a file, in place of a guess."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bayes_io.options import check_count, check_option

CHOICES = {
    "layout": ("long", "wide", "transposed"),
    "decimal": (".", ","),
    "blank": ("unobserved", "zero"),
    "lead_time_unit": ("periods", "days", "weeks", "months"),
}


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_history`, which describes them."""

    item: str | Sequence[str] | Literal[False] | None = None
    date: str | None = None
    quantity: str | Sequence[str] | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    period: str | None = None
    start: str | int | datetime.date | None = None
    end: str | int | datetime.date | None = None
    lead_time: str | None = None
    lead_time_unit: str | None = None
    group: str | None = None
    blank: str = "unobserved"
    sum_repeats: bool = False
    count_rows: bool = False
    layout: str | None = None
    header_row: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    exclude: str | int | datetime.date | Sequence[str | int | datetime.date] = ()
    in_stock: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                check_option(name, getattr(self, name), choices)
        if isinstance(self.quantity, list | tuple) and len(self.quantity) == 1:
            object.__setattr__(self, "quantity", self.quantity[0])
        if self.header_row is not None:
            check_count("header_row", self.header_row)
        if self.count_rows and self.quantity:
            raise ValueError("Give --quantity or --count-rows, not both.")
        if self.dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst must be True, False or None, not {self.dayfirst!r}.")
