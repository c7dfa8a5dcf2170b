"""Decoding bytes to text, by a byte-order mark, as UTF-8 or by guessing a legacy code page."""

import codecs
import io
import re
from collections.abc import Iterator

import charset_normalizer

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp850"]
_CODE_PAGES += ["mac_roman", "cp932", "gb18030", "cp949", "big5"]
#: The most lines that a quoted field is taken to span.
_LONGEST_FIELD = 1000


def decode(data: bytes, encoding: str | None) -> tuple[str, str, bool]:
    """Return the text, its encoding, and whether that was only a guess."""
    name, guessed = detect(data, encoding)
    try:
        text = data.decode(name)
    except LookupError:
        raise ValueError(f"--encoding {name!r} is not known. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        row = data[: error.start].count(b"\n") + 1
        raise ValueError(
            f"Row {row} is not valid {name} text. Retype it, or give the file's --encoding."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        row = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(
            f"Row {row} has a null byte, so the file is damaged or is not text, Excel or Parquet. "
            "Save it again as CSV or xlsx."
        )
    return text, name, guessed


def detect(data: bytes, encoding: str | None) -> tuple[str, bool]:
    known = encoding or _unicode_encoding(data)
    return known or _code_page(data), known is None


def blocks_of(data: bytes, encoding: str, size: int) -> Iterator[str]:
    """Decode about ``size`` characters at a time, ending with a row, to spare the memory."""
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding)
        while block := stream.read(size) + stream.readline():
            quotes, more = block.count('"'), list[str]()
            while quotes % 2 and len(more) < _LONGEST_FIELD:
                more.append(stream.readline())
                quotes += more[-1].count('"')
            if "\x00" in (block := "".join([block, *more]).lstrip("\ufeff").rstrip("\x00\x1a")):
                decode(data, encoding)
            yield block
    except (LookupError, UnicodeError):
        decode(data, encoding)  # which names the row
        raise


def _unicode_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 5 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    # UTF-8 with a few stray bytes is still UTF-8: a code page would garble all its other accents.
    rare = b"" if data.isascii() else b" ".join(re.findall(rb"[\x80-\xff]+", data))
    text = rare.decode("utf-8", errors="replace")
    broken = text.count("\ufffd") - rare.count("\ufffd".encode())
    accented = len(text) - len(text.encode("ascii", errors="ignore"))
    return "utf-8" if 2 * broken <= accented else None


def _code_page(data: bytes) -> str:
    # Detection needs words, and a table is often mostly digits.
    words = [word for word in re.split(rb"[\r\n,;\t]", data[:5_000_000]) if not word.isascii()]
    sample = b" ".join(dict.fromkeys(words))[:20_000]
    # Western text has accents one or two at a time, and detectors often mistake a little of it.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
