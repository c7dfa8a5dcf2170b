"""The public ``report``, which picks the page that suits a result: a study's or a catalogue's."""

from pathlib import Path
from typing import Any

from bayes_io.analysis.runs import read_runs
from bayes_io.files import PathLike, check_writable
from bayes_io.forecast.pages import is_catalogue, saved_page
from bayes_io.reporting.study import study_page


def report(result: Any, path: PathLike, *, title: str | None = None) -> Path:
    """Write a result as one HTML file, for a reader who is no statistician.

    It opens with any reasons for distrust and the findings in plain words. Plots, a searchable
    table, diagnostics and settings follow. It loads nothing from the network.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        As for ``estimate``.
    path : str or path
        An earlier file is replaced only once the new one is complete.
    title : str, optional

    Returns
    -------
    Path

    Examples
    --------
    >>> import tempfile, numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> result = bio.simulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bio.report(result, f"{folder}/orders.html").name
    'orders.html'
    """
    check_writable(path)
    runs = read_runs(result)
    page = saved_page(result, runs) if is_catalogue(result, runs) else study_page(result, runs)
    page.title = title or page.title
    return page.write(path)
