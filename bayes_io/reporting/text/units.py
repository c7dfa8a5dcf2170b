"""Writing a number in its unit: £152k, 12%, 3.5 weeks."""

import math
import re
from dataclasses import dataclass, replace

from bayes_io.reporting.text.wording import rounded

_MONEY = re.compile(r"([A-Z]{0,2}[$£€¥₹]|GBP|USD|EUR) ?(k|K|m|M|bn)?(?![a-zA-Z])\s*(.*)")
_SYMBOLS = {"GBP": "£", "USD": "$", "EUR": "€"}
_SIZES = {"tn": 1e12, "bn": 1e9, "M": 1e6, "k": 1e3}
#: Smaller numbers are written in full.
_LARGE = 1e4


def abbreviation(size: float) -> tuple[str, float]:
    """Return the letters and the factor with which to write numbers of about this size."""
    fits = (pair for pair in _SIZES.items() if _LARGE <= size < 1e15 and size >= 0.9995 * pair[1])
    return next(fits, ("", 1.0))


def with_unit(title: str, words: str) -> str:
    return f"{title} ({words})" if words else title


@dataclass(frozen=True)
class Unit:
    #: A currency, a sign that follows each number, and words that follow the last one.
    before: str = ""
    sign: str = ""
    words: str = ""
    #: What a stored value is multiplied by.
    scale: float = 1.0

    @classmethod
    def read(cls, text: str, *, is_fraction: bool) -> "Unit":
        if money := _MONEY.fullmatch(text := text.strip()):
            symbol, size, rest = money.groups()
            scale = {k.lower(): x for k, x in _SIZES.items()}.get((size or "").lower(), 1.0)
            return cls(_SYMBOLS.get(symbol, symbol), "", rest, scale)
        if text.startswith("%"):
            return cls("", "%", text[1:].strip(), 100.0 if is_fraction else 1.0)
        return cls(words=text)

    @property
    def of_change(self) -> "Unit":
        return replace(self, sign="", words="percentage points") if self.sign else self

    def bare(self, value: float, error: float = 0, digits: int = 1, finest: float = 0) -> str:
        """Round as ``rounded`` does, but so that any difference of ``finest`` shows."""
        value, error, finest = (x * self.scale for x in (value, error, finest))
        letters, factor = abbreviation(abs(value)) if self.before else ("", 1.0)
        if letters:  # three digits are enough to read
            error = max(error if error > 0 else 0, 10 ** (math.floor(math.log10(abs(value))) - 2))
            digits = max(digits, 2)
        elif self.before and abs(value) >= 20 and error > 0:  # and pence are not worth reading
            error = max(error, 1)
        for gap in finest, 100 - value if self.sign else 0:
            error = gap if 0 < gap < error else error
        text = rounded(abs(value) / factor, error / factor, digits)
        if self.before and not letters and re.search(r"\.\d$", text):
            text += "0"
        return f"{'-' if value < 0 else ''}{self.before}{text}{letters}{self.sign}"

    def after(self, text: str) -> str:
        """Add the unit's words to a number or a range."""
        words = re.sub(r"^([a-z ]+[^s])s$", r"\1", self.words) if text == "1" else self.words
        return f"{text} {words}" if words and words[0] != "/" else text + words

    def write(self, value: float, error: float = 0, digits: int = 1, finest: float = 0) -> str:
        return self.after(self.bare(value, error, digits, finest))

    def signed(self, value: float, error: float) -> str:
        return ("+" if value > 0 else "") + self.write(value, error)

    def exact(self, value: float) -> str:
        """Write a setting or a target with all its digits."""
        digits = f"{abs(value) * self.scale:.5e}".partition("e")
        last = int(digits[2]) - len(digits[0].rstrip("0")) + 2
        text = self.bare(value, finest=1.001 * 10.0**last / self.scale)
        return re.sub(r"\.0+(?=\D*$)", "", text)
