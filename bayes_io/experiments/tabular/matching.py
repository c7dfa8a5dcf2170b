"""Which draw each run of a table was made on: one of the given draws, or one that its rows show."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.analysis.input_summaries import wide_kind
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Array, Mask, Rows
from bayes_io.exceptions import ReadingWarning
from bayes_io.experiments.tabular import exports
from bayes_io.experiments.tabular.design import draw_labels
from bayes_io.experiments.tabular.reading import RunTable, columns_of
from bayes_io.experiments.tabular.seeds import Stamp, digest
from bayes_io.options import listing
from bayes_io.results.draws import Draws, read_draws
from bayes_io.results.frames import gathered, variable_of
from bayes_io.results.layout import LOG_WEIGHT, SAMPLE_DIMS, SAMPLING_METHOD, TABLE
from bayes_io.results.names import usable_name
from bayes_io.warning_log import warn

#: Rounding is warned of if its errors have this sd, as a share of the input's own.
_COARSE = 0.5
#: The most values of an input that is text.
_MOST_LEVELS = 50
_COUNTER = re.compile(
    r"(?i)\W*(x|unnamed: \d+|(run|sim\w*|iter\w*|row|rep|id|index|sample)(\W.*|_?(id|no))?)"
)


@dataclass(frozen=True)
class Matched:
    table: RunTable
    #: The draws, with the names of the inputs among them.
    source: Draws
    inputs: list[str]
    #: Each run's position among the draws, with the chains laid end to end.
    draw: Rows
    #: Each draw's chain and draw as the table labels them, or None if it labels none.
    labels: Rows | None

    @property
    def runs(self) -> Runs:
        return Runs.of_inputs(self.source, self.inputs)


def with_draws(
    table: RunTable, source: Draws, inputs: str | Sequence[str] | None, stamp: Stamp | None
) -> Matched:
    data = source.dataset
    if "draw" not in table.labels or ("chain" not in table.labels and data.sizes["chain"] > 1):
        raise ValueError(
            "The table needs its design's columns 'chain' and 'draw' to be matched with the draws. "
            "Put them back; or leave out the draws, and name the columns of inputs."
        )
    labels = draw_labels(data)
    own = [table.labels.get("chain", np.full(len(table.row), labels[0, 0])), table.labels["draw"]]
    draw = pd.MultiIndex.from_arrays(labels.T * 1.0).get_indexer(pd.MultiIndex.from_arrays(own))
    if len(unknown := np.flatnonzero(draw < 0)):
        raise ValueError(_other_design(table, unknown, "The draws have no such chain and draw"))
    numeric = [str(x) for x in data if x != LOG_WEIGHT and _is_numeric(data[x])]
    offered = exports.exported(data, numeric)
    shown = [x for x in offered if any(y in table.columns for y in exports.column_names(data[x]))]
    checked = [x for x in shown if wide_kind(data[x]) != "cycles"]
    for name in checked:
        _check_values(table, data[name], draw)
    if stamp and not checked and stamp.digest not in {digest(data[x]) for x in offered}:
        raise ValueError(_other_design(table, np.arange(len(draw)), "Its seeds show other draws"))
    names = shown if inputs is None and shown else exports.exported(data, inputs)
    return Matched(table, source, names, draw, labels)


def _is_numeric(array: xr.DataArray) -> bool:
    return array.dtype.kind in "biuf" and bool(array.size)


def _other_design(table: RunTable, runs: Rows, sign: str) -> str:
    return (
        f"The table does not belong to these draws, at {table.place(runs)}. {sign}. Pass the draws "
        "that its design was made from, and remove any rows of another design."
    )


def _check_values(table: RunTable, array: xr.DataArray, draw: Rows) -> None:
    """Raise unless the table holds this input's values, or those values rounded."""
    coarse = []
    for heading, values in zip(exports.column_names(array), exports.by_draw(array).T, strict=True):
        if heading not in table.columns:
            continue
        given, true = table.numbers(heading), values[draw]
        if len(wrong := np.flatnonzero(~_is_rounding(given, true))):
            sign = f"Its {heading!r} is {given[wrong[0]]:g}, and the draw's is {true[wrong[0]]:g}"
            raise ValueError(_other_design(table, wrong, sign))
        errors = np.nan_to_num(given - true)
        if errors.std() > _COARSE * true.std() > 1e-6 * abs(true.mean()):
            coarse.append(heading)
    warn(
        "The table rounds {names} so coarsely that little of the uncertainty is left. If the "
        "program ran on the rounded values, make the runs again with more digits.",
        ReadingWarning,
        coarse,
    )


def _is_rounding(given: Array, true: Array) -> Mask:
    """Whether each value is blank, or is the true one rounded at some decimal place."""
    error = np.abs(given - true) - 2e-7 * np.abs(true)  # which single precision may add
    with np.errstate(divide="ignore", invalid="ignore"):
        unit = 10 ** np.ceil(np.log10(1.999 * error))
        whole = np.abs(given / unit - np.rint(given / unit)) <= 2e-7 * np.abs(given / unit)
    return ~(error > 0) | (whole & (unit <= np.where(given == 0, 1, np.abs(given) * 1.001)))


def without_draws(
    table: RunTable, inputs: str | Sequence[str] | None, settings: Collection[str]
) -> Matched:
    """Take the draws from the table. Nothing marks them as independent."""
    headings = _input_columns(table, inputs, settings)
    values = {k: x for heading in headings for k, x in _input_values(table, heading).items()}
    labelled = "draw" in table.labels
    if not labelled and values:
        known = np.all([np.isfinite(x) for x in values.values()], axis=0)
        if not known.all():
            table, values = table.only(known), {k: x[known] for k, x in values.items()}
    if labelled:
        pairs = table.labels.get("chain", 0 * table.labels["draw"]), table.labels["draw"]
        draw = _numbered(pairs, sort=True)
    elif values:
        draw = _numbered(list(values.values()), sort=False)
    else:
        draw = pd.Series(table.scenario).groupby(table.scenario).cumcount().to_numpy()
    first = np.unique(draw, return_index=True)[1]
    found = {}
    for name in list(values):
        own = pd.Series(x := values.pop(name)).groupby(draw).first().to_numpy()
        if np.all(_is_rounding(x, own[draw]) | _is_rounding(own[draw], x)):
            found[name] = own[None]
        elif inputs is not None:
            raise ValueError(
                f"The input {name!r} differs between rows with the same chain and draw. Remove any "
                "rows of another design; or if it is an output or a setting, leave it out."
            )
    if inputs is None and found and (not labelled or len(first) == len(draw)):
        warn(
            f"The columns {listing(found)} are taken as the inputs. If any is an output, or a "
            "label, the split of the variance is wrong. Name the inputs, with inputs= or --inputs.",
            ReadingWarning,
        )
    coords = {"chain": [0], "draw": np.arange(len(first))}
    data = gathered(found, SAMPLE_DIMS).assign_coords(coords).assign_attrs({SAMPLING_METHOD: TABLE})
    labels = np.column_stack(pairs)[first].astype(np.int64) if labelled else None
    return Matched(table, read_draws(data), [str(x) for x in data if x != LOG_WEIGHT], draw, labels)


def _input_columns(
    table: RunTable, inputs: str | Sequence[str] | None, settings: Collection[str]
) -> list[str]:
    weights = [LOG_WEIGHT] if LOG_WEIGHT in table.others else []
    if inputs is None:
        numeric = [x for x in table.others if table.columns.is_numeric(x)]
        headings = [x for x in numeric if not _COUNTER.fullmatch(x) and _varies(table.numbers(x))]
    else:
        each = {x: columns_of(x, table.others) for x in map(str, np.ravel(inputs).tolist())}
        if unknown := [x for x, columns in each.items() if not columns]:
            raise ValueError(
                f"There is no column {listing(unknown)} to take as an input. The columns that are "
                f"not outputs or labels are {listing(table.others, 60)}."
            )
        headings = [x for columns in each.values() for x in columns]
    fixed = {x for x in headings if {table.columns.heading(x), variable_of(x)} & set(settings)}
    return [x for x in dict.fromkeys(headings + weights) if x not in fixed]


def _varies(values: Array) -> bool:
    return bool(np.fmin.reduce(values) < np.fmax.reduce(values))


def _input_values(table: RunTable, heading: str) -> dict[str, Array]:
    """Return a column of numbers, or an indicator for each value of a column of text."""
    name = heading if heading == LOG_WEIGHT else usable_name(heading)
    if table.columns.is_numeric(heading):
        return {name: table.numbers(heading)}
    codes, texts = table.columns.labels(heading)
    if not 0 < len(texts) <= _MOST_LEVELS:
        raise ValueError(
            f"The input {heading!r} must hold numbers, or at most {_MOST_LEVELS} different words."
        )
    codes = np.where(codes < 0, np.nan, codes)[table.row]
    return {f"{name}[{text}]": (codes == i) + 0 * codes for i, text in enumerate(texts)}


def _numbered(columns: Sequence[Array], *, sort: bool) -> Rows:
    """Give equal numbers to equal rows, in sorted order or in order of appearance."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, values = pd.factorize(column, sort=sort)
        codes = pd.factorize(codes * len(values) + own, sort=sort)[0]
    return codes
