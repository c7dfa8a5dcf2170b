"""Comparing the words in cells, and knowing a row of totals by its label."""

import re
import unicodedata

from bayes_io.tables.grid import Value

_TOTAL = (
    "(grand |sub ?|overall )?totals?( general| generale)?|sum|summe|gesamt(summe|ergebnis)?|"
    "zwischensumme|totaal|totale|totaux|somme|suma|итого|合计|合計|average|avg|mean|all( items)?"
)


def fold(text: str) -> str:
    """Return the text in lower case, without accents."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in letters if not unicodedata.combining(c))
    return text.lower()


def is_total(label: Value) -> bool:
    return isinstance(label, str) and bool(re.fullmatch(_TOTAL, fold(label).strip(" :*.()=-")))
