"""Writing a table for a spreadsheet, so that text stays text."""

import re
from pathlib import Path

import pandas as pd

from bayes_io.files import PathLike, atomic_write, check_writable

#: The rows and columns of a sheet.
_SHEET = 2**20, 2**14
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
# What a spreadsheet would evaluate. Reading removes one apostrophe from the same pattern.
_FORMULA = re.compile(r"\s*'*[-=+@]")
# In a workbook _xHHHH_ stands for a character, so the underscore of a literal one is escaped too.
# A carriage return would be read back as a line feed.
_LIKE_AN_ESCAPE = r"_(?=x[0-9A-Fa-f]{4})|\r"


def check_output(path: PathLike) -> Path:
    """Refuse a path that cannot be written, or whose suffix names no supported format."""
    if Path(path).suffix.lower() not in (*_SEPARATORS, ".xlsx"):
        raise ValueError(f"Cannot tell how to write {path}. End its name in .csv, .tsv or .xlsx.")
    return check_writable(path)


def write_table(table: pd.DataFrame, path: PathLike, sheet: str) -> None:
    """Write the columns, without the index. A failure leaves an earlier file as it was."""
    check_output(path)
    suffix = Path(path).suffix.lower()
    with atomic_write(path) as partial:
        if suffix == ".xlsx":
            if len(table) >= _SHEET[0] or table.shape[1] > _SHEET[1]:
                raise ValueError(f"A sheet cannot hold a table of shape {table.shape}. Use .csv.")
            _write_workbook(table, partial, sheet)
        else:
            text = to_text(table, _SEPARATORS[suffix])
            # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
            partial.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def to_text(table: pd.DataFrame, separator: str = ",") -> str:
    """Return delimited text, with an apostrophe before any text that looks like a formula."""
    guarded = table.apply(lambda x: x if x.dtype.kind in "iufb" else x.map(_guard))
    guarded.columns = guarded.columns.map(_guard)
    return guarded.to_csv(sep=separator, index=False, lineterminator="\n", float_format="%.15g")


def _guard(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _write_workbook(table: pd.DataFrame, path: Path, title: str) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet(title)
    sheet.freeze_panes = "B2"
    for place, name in enumerate(table.columns, 1):
        texts = [name, *(value for value in table[name].head(1000) if isinstance(value, str))]
        width = min(max(10, *map(len, texts)) + 2, 60)
        sheet.column_dimensions[get_column_letter(place)].width = width
    unsafe = re.compile(f"{_LIKE_AN_ESCAPE}|{ILLEGAL_CHARACTERS_RE.pattern}")

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        escaped = unsafe.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
        text = WriteOnlyCell(sheet, escaped)
        text.data_type, text.number_format = "s", "@"
        return text if value else None

    for row in [table.columns, *table.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    workbook.save(path)
