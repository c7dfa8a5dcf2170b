"""Stretches of the catalogue's series that lie far from its running median, and what they are.

One that came back in most other years, or has not yet had the chance, is a seasonal peak (or dip).
One that is still going on is a step. Any other happened once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from bayes_io.arrays import Array

#: Robust standard deviations by which one value, or the mean of three, marks an excursion.
_ALONE, _IN_THREES = 4.0, 2.5


@dataclass(frozen=True)
class Excursions:
    """Sizes at ``times``, in the logarithm. Those of the peaks have no sign."""

    times: Array
    year: float | None
    once: Array
    peaks: Array
    steps: Array
    #: The standard deviation of the series without its peaks and one-offs.
    usual_spread: float

    def one_off(self, times: Array) -> Array:
        return np.interp(times, self.times, self.once, left=0, right=0)

    def peak(self, times: Array) -> Array:
        """The size of any peak at that time of the year."""
        if not self.year:
            return 0 * times
        apart = apart_in_year(times, self.times, self.year)
        return (self.peaks * ((apart == 0) + moves(self.year) * (apart == 1) / 2)).max(axis=1)


def apart_in_year(s: Array, t: Array, year: float) -> Array:
    """Periods between places in the year. It has a whole number, and now and then a leap."""
    first, second = (times - np.rint(np.floor(times / year) * year) for times in (s, t))
    apart = np.abs(first[:, None] - second) % (year // 1)
    return np.minimum(apart, year // 1 - apart)


def moves(year: float) -> bool:
    """Months keep to the calendar, but feasts move among the weeks."""
    return year > 13


def find_excursions(times: Array, values: Array, year: float | None, shared: bool) -> Excursions:
    """A lone period that is not ``shared`` by many items is no peak until it has come back."""
    window = min(max(int((year or 52) / 2), 12), len(values)) // 2 * 2 + 1
    median = ndimage.median_filter(values, window, mode="mirror")
    gaps = values - median
    # A steady trend is its own median, so the changes give a second reading of the spread.
    spreads = [
        stats.median_abs_deviation(x, scale="normal") for x in (gaps, np.diff(values) / 2**0.5)
    ]
    spread = max(*spreads, 0.01) * (1 + 4 / len(values))
    z = gaps / spread
    threes = ndimage.uniform_filter1d(z, 3, mode="constant")
    marked = (np.abs(z) > _ALONE) | (np.abs(threes) > _IN_THREES) & (z * np.sign(threes) > 1.5)
    steps = np.diff(median, prepend=median[0])
    steps *= np.abs(steps) > _IN_THREES * spread
    once, peaks = np.zeros((2, len(values)))
    for sign in 1, -1:
        for (run,) in ndimage.find_objects(ndimage.label(marked & (sign * gaps > 0))[0]):
            sizes, ongoing = sign * gaps[run], run.stop == len(values)
            back = _returns(times, sign * gaps, run, year) if year else [False]
            # At either end a trend also leaves the median, but with no jump.
            edges = np.abs(np.diff(values[max(run.start - 1, 0) : run.stop + 1]))
            if (ongoing or not run.start) and edges.max() < sizes.max() / 2 and not any(back):
                marked[run] = False
            elif np.mean(back) >= 0.5 if back else (shared or len(sizes) > 1) and not ongoing:
                peaks[run] = sizes
            elif ongoing and len(sizes) > 1:
                steps[run.start], once[run] = gaps[run].mean(), gaps[run] / len(sizes)
            else:
                once[run] = gaps[run]
    usual = max(np.where(marked, median, values).std(), spread)
    return Excursions(times, year, once, peaks, steps, usual)


def _returns(times: Array, gaps: Array, run: slice, year: float) -> list[bool]:
    """For each other year that has seen the top of this run: was it at least half as high?"""
    top = run.start + np.argmax(gaps[run])
    laps = np.rint((times - times[top]) / year)
    apart = apart_in_year(times[[top]], times, year)[0]
    near, seen = apart <= moves(year), set(laps[apart == 0]) - {0}
    return [gaps[near & (laps == lap)].max() > gaps[run].mean() / 2 for lap in seen]
