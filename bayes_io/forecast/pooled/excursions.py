"""Stretches of the catalogue's series that lie far from its running median, and their causes.

They are found as by a Hampel filter, from a running median and a robust scale. The classification
is our own heuristic. A stretch that recurred in at least half the other years, or has not yet had
the chance, is a seasonal peak or dip. One that is still going on is a step. Any other is a one-off.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from bayes_io.arrays import Array

#: Robust standard deviations by which one value, or the mean of three, marks an excursion.
_ALONE, _IN_THREES = 4.0, 2.5


@dataclass(frozen=True)
class Excursions:
    """The log sizes of the one-offs (``once``), peaks and steps at each of ``times``.

    Peaks and dips both have positive sizes. ``usual_spread`` is the standard deviation of the
    series without its excursions.
    """

    times: Array
    year: float | None
    once: Array
    peaks: Array
    steps: Array
    usual_spread: float

    def one_off(self, times: Array) -> Array:
        return np.interp(times, self.times, self.once, left=0, right=0)

    def peak(self, times: Array) -> Array:
        """Return the size of any peak at the same time of year as each of ``times``."""
        if not self.year:
            return 0 * times
        apart = apart_in_year(times, self.times, self.year)
        return (self.peaks * ((apart == 0) + feasts_move(self.year) * (apart == 1) / 2)).max(axis=1)


def apart_in_year(s: Array, t: Array, year: float) -> Array:
    """Return the matrix of circular distances between the times of year of ``s`` and ``t``.

    Distances are whole periods. A year of 52.18 weeks has 52, and now and then a leap week.
    """
    first, second = (times - np.rint(np.floor(times / year) * year) for times in (s, t))
    apart = np.abs(first[:, None] - second) % (year // 1)
    return np.minimum(apart, year // 1 - apart)


def feasts_move(year: float) -> bool:
    """Whether periods are shorter than four weeks, so that a holiday may move between them."""
    return year > 13


def find_excursions(times: Array, values: Array, year: float | None, shared: bool) -> Excursions:
    """Find and classify the excursions of a series of logarithms.

    ``shared`` says that many items move together. If not, a single high period is a peak only once
    it has recurred.
    """
    window = min(max(int((year or 52) / 2), 12), len(values)) // 2 * 2 + 1
    median = ndimage.median_filter(values, window, mode="mirror")
    gaps = values - median
    # A steady trend is its own median, so first differences give a second scale estimate.
    samples = gaps, np.diff(values) / 2**0.5
    spreads = [stats.median_abs_deviation(x, scale="normal") for x in samples]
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
            back = _recurrences(times, sign * gaps, run, year) if year else [False]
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


def _recurrences(times: Array, gaps: Array, run: slice, year: float) -> list[bool]:
    """For each other year that covers this run's top, return whether it was half as high."""
    top = run.start + np.argmax(gaps[run])
    laps = np.rint((times - times[top]) / year)
    apart = apart_in_year(times[[top]], times, year)[0]
    near, seen = apart <= feasts_move(year), set(laps[apart == 0]) - {0}
    return [gaps[near & (laps == lap)].max() > gaps[run].mean() / 2 for lap in seen]
