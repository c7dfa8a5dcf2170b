"""What the decision functions return, as DataFrames that print readably.

A figure ``x`` takes up to four columns: ``x``, ``mcse_x``, ``x_lower`` and ``x_upper``.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayes_io.analysis.runs import element_names
from bayes_io.options import check_outputs
from bayes_io.reporting.text.compact import Summary, ends
from bayes_io.reporting.text.wording import (
    called,
    chance,
    extreme,
    improvement,
    objective,
    percent,
    rounded,
)

#: By the dimension that a table of outputs runs along: the name of its figure, and a caption.
_BY_OUTPUT = {
    "input": ("share", "Each input's share of the parametric variance (first-order Sobol' index)."),
    "k": (
        "variance_removed",
        "The expected fall in variance, with k more observations of {input}.",
    ),
    "quantile": ("estimate", "Quantiles of the {of}."),
    "quantity": ("estimate", "The mean and the variance components."),
}


def is_decision_table(table: Any) -> bool:
    if isinstance(table, xr.Dataset | xr.DataArray):
        return "stat" in table.dims and "draw" not in table.dims
    return isinstance(table, Mapping) and {"draws", "replications", "half_width"} <= table.keys()


def decision_table(
    table: Any, var_names: str | Sequence[str] | None, ci_prob: float | None
) -> pd.DataFrame:
    attrs = getattr(table, "attrs", {})
    if ci_prob not in (None, attrs.get("ci_prob")):
        raise ValueError("This table's intervals are fixed. Pass ci_prob= when you make it.")
    if isinstance(table, xr.Dataset) and "versus" in table.dims:
        frame, caption = (_comparison if table["best"].ndim == 1 else _choices)(table)
    elif "perfect" in attrs:
        frame, caption = _value_of_information(table)
    elif isinstance(table, xr.Dataset | xr.DataArray):
        return _of_outputs(table, var_names)
    else:
        frame = pd.DataFrame([table], ["plan"])
        caption = "The half width is that of the Monte Carlo interval which this plan should give."
    if var_names is not None:
        raise ValueError("This table is about one output. Leave out var_names.")
    return DecisionSummary.of(frame, attrs | {"caption": caption})


def _columns(array: xr.DataArray, name: str) -> dict[str, Any]:
    stats = array.transpose("stat", ...).values.reshape(4, -1)
    return dict(zip([name, f"mcse_{name}", f"{name}_lower", f"{name}_upper"], stats, strict=True))


def _comparison(table: xr.Dataset) -> tuple[pd.DataFrame, str]:
    attrs = table.attrs
    best, wanted = attrs.get("best"), attrs.get("subject_to")
    columns = {"feasible": table["feasible"].values} if wanted else {}
    if best is not None:
        columns |= _columns(table["difference"].sel(versus=best), "difference")
    for name in "probability_feasible", "probability_best", "expected_regret":
        columns |= _columns(table[name], name) if name in table else {}
    caption = f"No scenario is expected to keep {wanted}."
    if best is not None:
        aim = f"the {extreme(attrs['goal'])} {objective(attrs['output'], attrs.get('quantile'))}"
        among = f" of those that keep {wanted}" if wanted else ""
        caption = f"{called(best, first=True)} has {aim}{among}. Differences are from it."
        if tied := table["scenario"].values[table["tied"].values].tolist():
            caption += f" These runs cannot tell it from {_some(tied)}."
        if "rough_chances" in table.attrs:
            caption += " With so few runs of the finalists, the chances are only rough."
        if "value_of_information" in table and table["value_of_information"][0].notnull():
            worth = rounded(*table["value_of_information"].values[:2])
            caption += f" Knowing every input before choosing (EVPI) is worth {worth}."
    return pd.DataFrame(columns, table.get_index("scenario")), caption


def _some(labels: list[Any], most: int = 4) -> str:
    more = [f"{len(labels) - most} more"] if len(labels) > most else []
    return " or ".join([*map(called, labels[:most]), *more])


def _choices(table: xr.Dataset) -> tuple[pd.DataFrame, str]:
    """Lay out the comparison of an array output, with a row for each element."""
    chances, labels = table["probability_best"], table.get_index("scenario")
    dims = chances.dims[2:]
    best = table["best"].values.reshape(len(labels), -1)
    columns: dict[str, Any] = {"best": [next(iter(labels[x]), None) for x in best.T]}
    columns |= _columns(table["value_of_information"], "value_of_information")
    for i, label in enumerate(labels):
        columns |= _columns(chances[i], f"probability_{label}")
    index = pd.MultiIndex.from_product(list(map(table.get_index, dims)), names=dims)
    caption = (
        f"The scenario with the {extreme(table.attrs['goal'])} expected {table.attrs['output']}, "
        "the value of knowing every input (EVPI), and each scenario's chance of being best."
    )
    if "break_even" in table:
        points = table["break_even"].dropna("scenario", how="all")
        for point in points.sortby(points[:, 0]):
            winner = called(point["scenario"].item(), first=True)
            caption += f" {winner} becomes best at {dims[0]} {rounded(*point.values[:2])}."
    return pd.DataFrame(columns, index if dims[1:] else index.get_level_values(0)), caption


def _value_of_information(value: xr.DataArray) -> tuple[pd.DataFrame, str]:
    if "input" not in value.coords:
        value = value.assign_coords(input=value.attrs["inputs"])
    dims = [dim for dim in ("input", "k") if dim in value.coords]
    value = value.expand_dims([dim for dim in dims if dim not in value.dims]).transpose(*dims, ...)
    index = pd.MultiIndex.from_product([value.get_index(dim) for dim in dims], names=dims)
    learnt = "k more observations (EVSI)" if "k" in dims else "knowing the input (EVPPI)"
    gain = improvement(value.attrs["goal"])
    caption = f"The expected {gain} in {value.attrs['output']} from {learnt}."
    if "subject_to" in value.attrs:
        caption += f" The choice must keep {value.attrs['subject_to']}."
    if pd.notna(perfect := value.attrs["perfect"]):
        known = rounded(perfect, float(value.sel(stat="mcse").max()))
        caption += f" Knowing every input (EVPI) is worth {known}."
    caption += f" {value.attrs['observation']}" if "observation" in value.attrs else ""
    rows = index if "k" in dims else index.get_level_values("input")
    return pd.DataFrame(_columns(value, "value"), rows), caption


def _of_outputs(table: Any, var_names: str | Sequence[str] | None) -> pd.DataFrame:
    """Lay out a table with a variable for each output, and dims (..., stat, the output's own)."""
    attrs = table.attrs
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "output")
    names = [var_names] if isinstance(var_names, str) else list(var_names or table)
    check_outputs(names, table)
    frames, caption = [], ""
    for name in names:
        array = table[name]
        cut = array.dims.index("stat")
        leading, own = array.dims[:cut], array.dims[cut + 1 :]
        figure, caption = _BY_OUTPUT.get(leading[0] if leading else "", ("estimate", ""))
        labels = element_names(name, array, own)
        levels = [labels, *map(array.get_index, leading)]
        index = pd.MultiIndex.from_product(levels, names=["output", *leading])
        frames.append(pd.DataFrame(_columns(array.transpose(*own, ...), figure), index))
    known = {"input": "the input", "of": "output"} | attrs
    caption = f"{caption.format_map(known)} {attrs.get('observation', '')}".strip()
    return DecisionSummary.of(pd.concat(frames), attrs | {"caption": caption})


class DecisionSummary(Summary):
    """Prints each figure rounded to its Monte Carlo error, and the first one's interval."""

    def _is_whole(self) -> bool:
        return list(self.columns) == self.attrs.get("columns")

    @classmethod
    def of(cls, table: pd.DataFrame, attrs: Mapping[str, Any] | None = None) -> "Summary":
        return super().of(table, {**(attrs or {}), "columns": list(table.columns)})

    def _cells(self, rows: pd.DataFrame) -> pd.DataFrame:
        figures = [name for name in rows if f"mcse_{name}" in rows]
        details = [part for x in figures for part in (f"mcse_{x}", f"{x}_lower", f"{x}_upper")]
        cells = {}
        for name in rows.columns.drop(details):
            values = rows[name]
            errors = rows.get(f"mcse_{name}", values / 50 if values.dtype.kind == "f" else values)
            if values.dtype.kind in "bi" and name != "best":
                text = [("no", "yes")[x] if isinstance(x, bool) else f"{x:,}" for x in values]
            elif values.dtype.kind != "f" or name == "best":
                text = ["none" if pd.isna(x) else str(x) for x in values]
            elif "decimals" in self.attrs:
                text = self._as_rounded(rows, name)
            elif name.startswith("probability"):
                text = list(map(chance, values))
            else:
                text = [_figure(name, x, error) for x, error in zip(values, errors, strict=True)]
            cells[name.replace("_", " ")] = text
            if [name] == figures[:1] and not name.startswith("probability"):
                intervals = zip(rows[f"{name}_lower"], rows[f"{name}_upper"], errors, strict=True)
                kind = self.attrs.get("interval", "Monte Carlo")
                level = percent(self.attrs["ci_prob"]) if "ci_prob" in self.attrs else ""
                cells[f"{level} {kind}"] = [_interval(name, *each) for each in intervals]
                if "decimals" in self.attrs:
                    text = self._as_rounded(rows, f"{name}_lower", f"{name}_upper")
                    cells[f"{level} {kind}"] = text
        return pd.DataFrame(cells, rows.index)

    def _caption(self) -> str:
        return self.attrs["caption"]


def _figure(name: str, value: float, error: float) -> str:
    return f"{value:z.0%}" if name == "share" and pd.notna(value) else rounded(value, error)


def _interval(name: str, lower: float, upper: float, error: float) -> str:
    if name == "share" and pd.notna(lower + upper):
        return f"{lower:z.0%} to {upper:z.0%}"
    return ends(lower, upper, error, 1)
