"""From a path or a DataFrame to grids of cells. A file's content tells its format, not its name."""

import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bayes_io.options import listing
from bayes_io.tables.decoding import decode
from bayes_io.tables.delimited import HeaderTest, split_text
from bayes_io.tables.grid import Grid, from_frame, from_rows
from bayes_io.tables.limits import LIMITS, check_size

_ZIP, _OLE, _PARQUET, _GZIP = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b"


def load_grids(
    source: object,
    looks_like_header: HeaderTest,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> list[Grid]:
    """Return one grid, or one for each visible sheet of a workbook if no ``sheet`` is named.

    ``looks_like_header`` says whether a row reads as the headings that the caller expects. It helps
    to split text whose columns are separated by spaces.
    """
    content = content_of(source, sheet)
    if isinstance(content, bytes):
        text, encoding, guessed = decode(content, encoding)
        grid = text_grid(text, delimiter, looks_like_header)
        grid.facts["Format"] += f", {encoding}" + (" (a guess)" if guessed else "")
        grid.guessed_encoding = encoding if guessed else None
        return [grid]
    if not isinstance(content, pd.DataFrame):
        return content
    grid = from_frame(content)
    if content is not source:
        grid.rows += 1
        grid.facts["Format"] = "Parquet"
    return [grid]


def content_of(source: object, sheet: str | int | None) -> pd.DataFrame | list[Grid] | bytes:
    """Return a DataFrame or a Parquet file's table, a workbook's sheets, or the bytes of text."""
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"The data must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{source} is a folder. Give the name of a file.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {source}.")
    check_size(path.stat().st_size, "bytes")
    with path.open("rb") as file:
        magic = file.read(4)
        if magic in (_ZIP, _OLE):
            return list(_read_workbook(path, sheet))
        if sheet is not None:
            raise ValueError(f"--sheet was given, but {path.name} is not a workbook.")
        if magic == _PARQUET:
            return _read_parquet(path)
        data = _gunzip(path) if magic.startswith(_GZIP) else magic + file.read(LIMITS["bytes"])
    check_size(len(data), "bytes")
    return data


def _gunzip(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            return file.read(LIMITS["bytes"] + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path.name} cannot be unpacked ({error}). Export it again.") from None


def text_grid(text: str, delimiter: str | None, looks_like_header: HeaderTest) -> Grid:
    other = re.match(r'(?i)\s*(<\?xml|<!doctype|<html|<table|%PDF|\[?\s*\{\s*")', text[:200])
    if other or re.search(r"^@(relation|attribute) ", text[:5000], re.IGNORECASE | re.MULTILINE):
        kind = "HTML, XML, JSON or PDF" if other else "TSF or ARFF"
        raise ValueError(
            f"The file is {kind}, which is not read. Save its table as CSV, xlsx or Parquet."
        )
    return split_text(text, delimiter, looks_like_header)


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            check_size(file.metadata.num_rows * file.metadata.num_columns, "cells")
            return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{path.name} is damaged ({error}). Export it again.") from None


def _read_workbook(path: Path, sheet: str | int | None) -> Iterator[Grid]:
    try:
        if zipfile.is_zipfile(path):
            _check_unpacked_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            for name in _sheet_names(workbook, sheet):
                grid = from_rows(workbook.get_sheet_by_name(name).to_python(skip_empty_area=False))
                grid.facts |= {"Format": "workbook", "Sheet": name}
                yield grid
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"{path.name} cannot be opened as a workbook ({error}). If it is an archive or has a "
            "password, open it and save a plain copy as xlsx or CSV."
        ) from None


def _check_unpacked_size(path: Path) -> None:
    """Refuse a workbook that unpacks to a huge size, or has a cell far from all the others."""
    from openpyxl.utils import column_index_from_string

    with zipfile.ZipFile(path) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), "bytes when unpacked")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as part:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d+)', part.read(4096))
                if corner:
                    cells = column_index_from_string(corner[1].decode()) * int(corner[2])
                    check_size(cells, "cells", "Delete the cells far from the table, or split it.")


def _sheet_names(workbook: CalamineWorkbook, wanted: str | int | None) -> list[str]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        return [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible] or names
    key = str(wanted).strip().casefold()
    named = [name for name in names if name.strip().casefold() == key]
    if named and isinstance(wanted, str):
        return named[:1]
    if key.isdecimal() and 1 <= int(key) <= len(names):
        return [names[int(key) - 1]]
    raise ValueError(
        f"There is no sheet {wanted!r}. Give --sheet one of {listing(names)}, or a position "
        "counted from 1."
    )
