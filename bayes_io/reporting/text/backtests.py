"""A backtest as a table with a row for each model, and sentences on which is best."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.analysis.selection import Coords
from bayes_io.reporting.text.compact import Summary
from bayes_io.reporting.text.wording import called, count, joined, number, percent, span
from bayes_io.results.backtests import BASELINES
from bayes_io.stats.checks.forecasts import Interval, mean_over_origins, stacking_weights
from bayes_io.warning_log import warn_stored

_MEANS = "width", "bias", "total_crps", "total_coverage"


def selected(
    result: xr.Dataset,
    var_names: str | Sequence[str] | None = None,
    coords: Coords = None,
    ci_prob: float | None = None,
) -> xr.Dataset:
    """Apply the options that all readers of a result take. No dimension is dropped."""
    target, level = result.attrs["var_name"], result.attrs["ci_prob"]
    if ci_prob not in (None, level):
        raise ValueError("A backtest's intervals are fixed. Pass ci_prob= to backtest.")
    if var_names is not None and np.ravel(np.array(var_names)).tolist() != [target]:
        raise ValueError(f"This backtest is of {target!r} alone.")
    result = result.sel(coords or {})
    for dim in {"model", "origin", "step", "group"} & result.coords.keys() - set(result.dims):
        result = result.expand_dims(dim)
    return result


def backtest_summary(result: xr.Dataset) -> Summary:
    """All models are scored on the same forecasts: those that every one of them made."""
    warn_stored(result)
    scored = result.sel(model=result["crps"].notnull().any(set(result["crps"].dims) - {"model"}))
    is_shared = scored["crps"].notnull().all("model")
    if not scored.sizes["model"] or not is_shared.any():
        raise ValueError(
            "There is no known value that every model forecast. Leave out a model whose fits "
            "failed, with coords={'model': [...]}."
        )
    names, cells = scored["model"].values.tolist(), set(is_shared.dims) - {"origin"}
    sizes = is_shared.sum(cells)
    kept = sizes.values > 0
    positions = np.broadcast_to(result["train_size"], kept.shape)[kept]

    def mean(values: xr.DataArray) -> Interval:
        """Origins with more known values count for more, as in a ratio estimator."""
        totals, counts = values.where(is_shared).sum(cells).values[kept], sizes.values[kept]
        centre = totals.sum() / counts.sum()
        linear = centre + (totals - centre * counts) / counts.mean()
        return mean_over_origins(linear, positions, result.attrs["horizon"])

    crps = {name: scored["crps"].sel(model=name) for name in names}
    ranked = sorted(names, key=lambda name: mean(crps[name]).mean)
    models = [name for name in ranked if name not in BASELINES] or ranked
    rivals = models if len(models) > 1 else ranked
    rows = {}
    for name in names:
        scores = scored.sel(model=name)
        score, gap = mean(crps[name]), mean(crps[name] - crps[models[0]])
        covered = np.clip(mean(scores["coverage"]), 0, 1)
        rows[name] = {"crps": score.mean, "se_crps": score.se, "difference": gap.mean}
        rows[name] |= {"difference_lower": gap.lower, "difference_upper": gap.upper}
        rows[name] |= {"coverage": covered[0], "coverage_upper": covered[3]}
        for key in _MEANS:
            is_used = is_shared if "step" in result[key].dims else is_shared.any("step")
            rows[name][key] = scores[key].where(is_used).mean().item()
    table = pd.DataFrame(rows).T.reindex(result["model"].values.tolist())
    distances = scored["cramer_distance"].sel(model=models, versus=models).where(is_shared)
    table["weight"] = 0.0
    table.loc[models, "weight"] = stacking_weights(
        table.loc[models, "crps"].to_numpy(), distances.mean(is_shared.dims).values
    )
    # The leader must beat every rival, so the test needs no correction for their number.
    tied = [x for x in rivals[1:] if not mean(crps[x] - crps[rivals[0]]).lower > 0]
    best = rivals[0] if len(rivals) > 1 and not tied else None
    table["best"] = table.index == best
    table["failed"] = (
        result["failed"].any(set(result["failed"].dims) - {"model", "origin"}).sum("origin")
    )
    sentences = _verdict(table, rivals, tied, int(kept.sum()))
    if table["failed"].any():
        sentences.append("Some fits failed, so the models are compared where all have a forecast.")
    attrs = {"ci_prob": result.attrs["ci_prob"], "best": best, "leader": models[0]}
    return BacktestSummary.of(table, attrs | {"sentences": sentences, "columns": list(table)})


def _verdict(table: pd.DataFrame, rivals: list[str], tied: list[str], origins: int) -> list[str]:
    evidence, first = count(origins, "origin"), called(rivals[0])
    baselines = [x for x in table["crps"].dropna().index if x in BASELINES and x not in rivals]
    sentences = []
    if tied:
        others = joined(list(map(called, tied)), word="or")
        sentences.append(
            f"{first} has the lowest CRPS, but {evidence} cannot tell it from {others}."
        )
    elif len(rivals) > 1:
        others = joined(list(map(called, rivals[1:])))
        sentences.append(f"{first} is best: over {evidence} it beats {others} by more than chance.")
    for name in baselines:
        row = table.loc[name]
        if row["difference_lower"] > 0:
            sentences.append(f"It beats the {name} forecast.")
        elif row["difference_upper"] < 0:
            sentences.append(f"It is worse than the {name} forecast.")
        else:
            side = "ahead of" if row["difference"] > 0 else "behind"
            sentences.append(f"It is {side} the {name} forecast, which could be chance.")
    return sentences


class BacktestSummary(Summary):
    def _is_whole(self) -> bool:
        return list(self.columns) == self.attrs.get("columns")

    def _cells(self, rows: pd.DataFrame) -> pd.DataFrame:
        return backtest_cells(rows)

    def _caption(self) -> str:
        return " ".join(self.attrs["sentences"])


def backtest_cells(table: pd.DataFrame) -> pd.DataFrame:
    leader, lines = table.attrs["leader"], []
    for name, row in table.iterrows():
        ends: Any = row[["difference_lower", "difference_upper"]]
        line = {"CRPS": number(row["crps"]), "difference": number(row["difference"])}
        line["95% interval"] = "–" if name == leader else span(*ends)
        share = "–" if np.isnan(row["coverage"]) else f"{row['coverage']:.0%}"
        line[f"{percent(table.attrs['ci_prob'])} coverage"] = share
        line |= {"width": number(row["width"]), "bias": number(row["bias"])}
        lines.append(line | {"weight": "–" if name in BASELINES else f"{row['weight']:.2f}"})
    return pd.DataFrame(lines, table.index)
