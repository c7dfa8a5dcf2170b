"""A result as text for a terminal."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import read_runs, stored_ci_prob
from bayes_io.decisions.best import best
from bayes_io.decisions.comparison import compare
from bayes_io.reporting.summary import summarize, summary
from bayes_io.reporting.text import compact
from bayes_io.reporting.text.wording import about_as_good, count, percent
from bayes_io.results.container import Container, groups_of
from bayes_io.results.layout import QUANTITIES

#: More rows than this get a line each instead of a paragraph.
_MOST_IN_FULL = 3
_MOST_LINES = 60
_METHODS = {"iid": "independent draws", "scrambles": "independent scrambles"}


def describe(result: Container, exact: Mapping[str, Any]) -> str:
    """``exact`` maps outputs to their closed forms by quantity, to print beside the estimates."""
    runs = read_runs(result)
    design = runs.design(ci_prob=stored_ci_prob(result))
    table = summarize(runs, design)
    level, sizes = percent(design.ci_prob), runs.outputs.sizes
    made = f" x {count(runs.replications, 'replication')}"
    errors = _METHODS.get(design.method, "overlapping batches")
    if real_runs := table.attrs.get("real_runs"):
        made = f", emulated from {real_runs:,} real runs"
        errors += ", and the emulator's own"
    if "random_seed" in result.attrs:
        made += f", seed {result.attrs['random_seed']}"
    heading = (
        f"{count(sizes['chain'], 'chain')} x {sizes['draw']:,} draws "
        f"({result.attrs['sampling_method']}){made}. Error bars from {errors}."
    )
    truths = np.hstack([_truths(runs, name, exact) for name in runs.names]).T
    if len(table) > _MOST_IN_FULL:
        return f"{heading}\n\n{_lines(table, truths[:, 0])}"
    stored = groups_of(result)["estimates"]
    tables = [stored[name].values.reshape(len(QUANTITIES), 4, -1) for name in runs.names]
    estimates = np.dstack(tables)
    paragraphs = [
        _paragraph(row, estimates[..., i], truths[i], level)
        for i, (_, row) in enumerate(table.iterrows())
    ]
    return "\n\n".join([heading, *paragraphs])


def describe_choice(result: Container) -> str:
    """Say what a search chose, and how it compares with the other finalists."""
    if read_runs(result).outputs.sizes["scenario"] == 1:
        choice = f"The only finalist left has the settings {best(result)}."
    else:
        choice = repr(summary(compare(result)))
    return "\n".join([choice, *about_as_good(result.attrs)])


def _truths(runs: Runs, name: str, exact: Mapping[str, Any]) -> np.ndarray:
    """Return exact values of shape (quantities, columns), NaN where they are unknown."""
    known = exact.get(name, exact if len(runs.names) == 1 else {})
    known = dict(known) if isinstance(known, Mapping) else {"mean": known}
    if "parametric_variance" in known and "stochastic_variance" in known:
        parametric = np.asarray(known["parametric_variance"])
        stochastic = np.asarray(known["stochastic_variance"])
        replications = runs.moments(name).replications
        known.setdefault("draw_mean_variance", parametric + stochastic / replications)
    shape = runs.outputs[name].shape[3:]
    rows = [np.broadcast_to(known.get(q, np.nan), shape).ravel() for q in QUANTITIES]
    return np.array(rows, dtype=float)


def _number(value: float, error: float = math.nan) -> str:
    """Three decimals, or more if the value is small or its error is."""
    if not math.isfinite(value):
        return "-"
    scale = min(abs(value) / 100 or 1, error / 10 if error > 0 else 1)
    decimals = max(3, -math.floor(math.log10(scale)))
    return f"{value:.{decimals}f}" if decimals <= 8 and abs(value) < 1e15 else f"{value:.4g}"


def _span(lower: float, upper: float, error: float = math.nan) -> str:
    if math.isnan(lower + upper):
        return "-"
    return f"{_number(lower, error)} to {_number(upper, error)}"


def _paragraph(row: pd.Series, estimates: np.ndarray, truths: np.ndarray, level: str) -> str:
    cells = [
        [_number(value, se), _span(lower, upper, se), _number(truth, se)]
        for (value, se, lower, upper), truth in zip(estimates, truths, strict=True)
    ]
    index = [f"  {quantity.replace('_', ' ')}" for quantity in QUANTITIES]
    frame = pd.DataFrame(cells, index, ["estimate", f"  {level} Monte Carlo interval", "exact"])
    frame = frame.drop(columns="exact") if np.isnan(truths).all() else frame
    credible = _span(row["credible_lower"], row["credible_upper"])
    prediction = _span(row["prediction_lower"], row["prediction_upper"])
    check = f", Pareto k {row['pareto_k']:.2f}" if "pareto_k" in row else ""
    check += f", R-hat {row['r_hat']:.3f}" if math.isfinite(row.get("r_hat", math.nan)) else ""
    return (
        f"{frame.rename_axis(columns=row.name).to_string(col_space=10)}\n"
        f"  {level} credible interval (expected performance): {credible}\n"
        f"  {level} prediction interval (next period): {prediction}\n"
        f"  Effective sample size {row['ess']:,.0f}{check}"
    )


def _lines(table: pd.DataFrame, truths: np.ndarray) -> str:
    shown = table.head(_MOST_LINES)
    columns = compact.cells(shown)
    if not np.isnan(truths).all():
        columns.insert(1, "exact", [_number(truth) for truth in truths[:_MOST_LINES]])
    text = compact.as_text(columns)
    if more := len(table) - len(shown):
        text += f"\n... and {more:,} more rows. Save the result with --output to see them."
    return text
