"""The step in which each item's demand comes: one piece, a box of 12, a quarter of a kilogram."""

from collections import Counter
from fractions import Fraction
from math import gcd

import numpy as np

from bayes_io.arrays import Array

#: Significant digits of an item's largest demand that are not rounding error.
_DIGITS = 13
#: A step is accepted once this many demands have been multiples of it.
ENOUGH_DEMANDS = 4


def base_units(demand: Array) -> Array:
    """Return the smallest amount of each item that could be ordered.

    One order for 7 does not show that an item comes in sevens. So an item's unit is the greatest
    common divisor of its own demands and the catalogue's commonest step.
    """
    values = np.nan_to_num(demand)
    steps, demands = _steps(values), np.count_nonzero(values, axis=1)
    votes = Counter(step for step, n in zip(steps, demands, strict=True) if n >= ENOUGH_DEMANDS)
    usual = min(votes, key=lambda step: (-votes[step], step), default=Fraction(1))
    units = {step: float(_fraction_gcd(step, usual)) for step in set(steps)}
    # Beyond this, a count of units would not be exact in floating point.
    return np.maximum([units[step] for step in steps], values.max(axis=1) * 1e-15)


def _steps(values: Array) -> list[Fraction]:
    """Return the largest decimal that divides every value of a row, or 0 for a row of zeros."""
    largest = values.max(axis=1)
    places = _DIGITS - np.ceil(np.log10(np.where(largest > 0, largest, 1))).clip(-290).astype(int)
    divisors = np.gcd.reduce(np.rint(values * 10.0 ** places[:, None]).astype(np.int64), axis=1)
    pairs = zip(divisors.tolist(), places.tolist(), strict=True)
    return [divisor / Fraction(10) ** place for divisor, place in pairs]


def _fraction_gcd(a: Fraction, b: Fraction) -> Fraction:
    top = gcd(a.numerator * b.denominator, b.numerator * a.denominator)
    return Fraction(top, a.denominator * b.denominator)
