"""From text to rows: fields between delimiters, or columns aligned with spaces."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bayes_io.tables.grid import Grid, clean, from_rows
from bayes_io.tables.limits import check_size

#: Whether a row of fields reads as the headings of the table that the caller expects.
HeaderTest = Callable[[Sequence[str]], bool]

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPELLINGS = {"tab": "\t", "\\t": "\t", "space": " "}
_RULE = re.compile(r"[-=+|: \t]*[-=]{3}[-=+|: \t]*")
# The two ways of keeping a spreadsheet from interpreting a field: ="007" and '=1+1.
_GUARDED = re.compile(r"""="(.*)"|'('*[-=+@].*)""", re.DOTALL)


def split_text(text: str, delimiter: str | None, looks_like_header: HeaderTest) -> Grid:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _find_delimiter(text, looks_like_header)
    delimiter = _SPELLINGS.get(delimiter, delimiter)
    if len(delimiter) != 1:
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    check_size(text.count("\n"), "cells")
    if delimiter == " ":
        grid = from_rows(_split_spaces(text.expandtabs().split("\n"), looks_like_header), unguard)
    else:
        check_size(text.count(delimiter), "cells")
        grid = _split_delimited(text, delimiter)
    grid.delimiter = delimiter
    grid.facts["Format"] = f"text separated by {_DELIMITERS.get(delimiter, repr(delimiter))}"
    return grid


def unguard(field: object) -> str:
    """Remove the quoting that stops a spreadsheet from interpreting a field."""
    text = str(clean(field))
    guarded = _GUARDED.fullmatch(text) if text.startswith(("=", "'")) else None
    return (guarded[1] or guarded[2] or "") if guarded else text


def _find_delimiter(text: str, looks_like_header: HeaderTest) -> str:
    """Return the delimiter that splits the most lines into the same number of fields."""
    sample = re.sub(r'"[^"]{0,500}"', "x", text[:300_000])
    lines = [line for line in sample.split("\n")[:300] if line.strip()]
    scores = {}
    for delimiter in "\t;|,":
        counts = Counter(filter(None, (line.count(delimiter) for line in lines)))
        if counts.total() >= min(max(2, len(lines) / 4), len(lines)) and counts:
            # A delimiter also occurs next to words, which a decimal comma does not.
            in_words = any(re.search(rf"\D[{delimiter}]|[{delimiter}]\D", s) for s in lines)
            scores[delimiter] = (in_words, counts.total() + max(counts.values()))
    best = max(scores, key=scores.__getitem__, default=" ")
    doubtful = best == "," and scores[best] < (True, 1.5 * len(lines))
    if doubtful and any(looks_like_header(line.split()) for line in lines[:30]):
        return "," if any(looks_like_header(line.split(",")) for line in lines[:30]) else " "
    return best


def _split_delimited(text: str, delimiter: str) -> Grid:
    # Spaces after a closing quote are padding, which strict parsing would reject.
    if '" ' in text:
        text = re.sub(rf'(?<=[^"]") +(?={re.escape(delimiter)}|$)', "", text, flags=re.MULTILINE)
    try:
        return from_rows(_fields(text, delimiter), unguard)
    except csv.Error as error:
        if delimiter in "\t|":  # such files are often written with no quoting at all
            return from_rows((line.split(delimiter) for line in text.split("\n")), unguard)
        raise ValueError(str(error)) from None


def _fields(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = ("\n" if _RULE.fullmatch(line[:-1]) else line for line in io.StringIO(text))
    row = 1
    try:
        for fields in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield fields
            row += 1
    except csv.Error:
        raise csv.Error(
            f"Row {row} has a quotation mark that is not closed at the end of its field. "
            "Close it or remove it."
        ) from None


def _split_spaces(lines: list[str], looks_like_header: HeaderTest) -> list[list[str]]:
    """Split columns that are separated by spaces, keeping titles and notes as single cells."""
    lines = ["" if _RULE.fullmatch(line) else line.rstrip() for line in lines]
    top = _header_line(lines[:300], looks_like_header)
    end = len(lines)
    while end > top + 2 and len(_words(lines[end - 1])) != len(_words(lines[top + 1])):
        if lines[end - 1] and lines[end - 2]:
            break
        end -= 1  # notes below the table, which a blank line sets apart
    titles, notes = ([[line] for line in part] for part in (lines[:top], lines[end:]))
    return titles + _split_table(lines[top:end], top) + notes


def _header_line(lines: list[str], looks_like_header: HeaderTest) -> int:
    rows = [_words(line) for line in lines]
    if not any(rows):
        return 0
    usual = Counter(len(row) for row in reversed(rows) if row).most_common(1)[0][0]
    for n, row in enumerate(rows[:50]):
        if 2 * len(row) > usual and looks_like_header(row):
            return n
    top = next(n for n, row in enumerate(rows) if len(row) == usual)
    # Headings of several words, or a blank corner, give the header another count than its rows.
    while top and len(lines[top - 1]) >= 0.8 * len(lines[top]):
        top -= 1
    return top


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)]


def _split_table(lines: list[str], top: int) -> list[list[str]]:
    words = [_words(line) for line in lines]
    phrases = [re.split(r" {2,}", line.strip()) if line else [] for line in lines]
    counts = {len(row) for row in phrases if row}
    if len({len(row) for row in words if row}) <= 1 and (len(counts) != 1 or max(counts) < 3):
        return words
    rows = phrases if len(counts) == 1 and counts != {1} else _split_aligned(lines)
    merged = re.compile(r"-?[\d.,]+ +-?(\d{1,2}|\d{4,})([.,]\d+)?( .*)?")
    if len(rows[0]) > 1 and not any(merged.fullmatch(c.strip()) for r in rows[1:50] for c in r):
        return rows
    odd = next(n for n, row in enumerate(words) if row and len(row) != len(words[0]))
    raise ValueError(
        f"Row {top + odd + 1} has {len(words[odd])} fields but row {top + 1} has {len(words[0])}, "
        "and the columns are not aligned. Give the separator with --delimiter, or save as CSV."
    )


def _split_aligned(lines: list[str]) -> list[list[str]]:
    """Split fixed-width columns at the positions where every line has a space."""
    width = max(map(len, lines)) + 1
    check_size(width * len(lines) // 10, "cells")
    ink = np.array(lines, dtype=f"U{width}").view(np.uint32).reshape(len(lines), width) > 32
    header, body = ink[0], np.logical_or.reduce(ink[1:])
    spans = np.flatnonzero(np.diff(header | body, prepend=False)).reshape(-1, 2)
    cuts, last_end, has_header, has_body = [0], 0, False, False
    for start, end in spans:
        named, filled = bool(header[start:end].any()), bool(body[start:end].any())
        # A single space may separate the words of a heading or a description, not two columns.
        complete = has_header and has_body
        same = start - last_end == 1 and not (named and filled and complete)
        if same and complete and named and not filled:
            same = not (header[end + 1 : end + 2].any() and lines[0][start].isalpha())
        if last_end and (not has_header or (named and not same)):
            cuts.append(start)
            has_header = has_body = False
        last_end, has_header, has_body = end, has_header or named, has_body or filled
    return [[line[a:b] for a, b in itertools.pairwise([*cuts, width])] for line in lines]
