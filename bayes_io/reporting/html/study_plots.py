"""Which plots a study's report gets, and their labels in the reader's words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import PercentFormatter

from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.decisions.goal import Goal
from bayes_io.reporting.findings import TIME, Findings
from bayes_io.reporting.html.forecasts import enough_digits
from bayes_io.reporting.html.page import Page, Section
from bayes_io.reporting.plots import checks, decisions, drawing, monte_carlo_error, outputs
from bayes_io.reporting.plots.search import plot_search
from bayes_io.reporting.text.units import Unit
from bayes_io.reporting.text.vocabulary import opening
from bayes_io.reporting.text.wording import count, joined
from bayes_io.results.record import Record

#: The most outputs to plot, scenarios that get a fan, and settings that get a curve.
_MOST_PLOTTED, _MOST_FANS, _MOST_CURVES = 6, 4, 2
_GREEN = drawing.SERIES[2]


def draw(page: Page, result: Any, found: Findings, sections: Mapping[str, Section | None]) -> None:
    words, goal = found.words, found.goal
    if found.along is not None:
        caption = "Each scenario's chance of being the best (acceptability curves)."
        page.draw(caption, _acceptability, found, into=sections["along"])
    if sections["search"]:
        _draw_search(page, result, found, sections["search"])
    deciding = [goal.name, *goal.bounded] if goal else found.outputs[:1]
    for name in found.outputs[:_MOST_PLOTTED]:
        rows = found.tables[name]
        if name in found.percentiles:
            caption = f"{words.title(name)}: the chance of at most each value."
            page.draw(caption, _cumulative, found, name, into=sections["percentiles"])
        is_drawn = (name in found.percentiles and found.count == 1) or (
            goal and found.along is not None and name == goal.name
        )
        if (rows["total_variance"] > 0).any() and not is_drawn:
            into = (sections["choice"] or sections["changes"]) if name in deciding else None
            _draw_output(page, found, name, into)
    if (drivers := found.drivers) is not None and len(drivers.names) > 1:
        height, into = drawing.rows_height(len(drivers.names)), sections["drivers"]
        if (drivers.shares[:, 2] > 0).any():
            caption = "Each input's share of the uncertainty that the inputs cause."
            page.draw(caption, _ranked, found, drivers.shares, None, height=height, into=into)
        if drivers.worth is not None and (drivers.worth[:, 2] > 0).any() and goal:
            caption = "What it is worth to know each input before choosing."
            page.draw(caption, _ranked, found, drivers.worth, goal.name, height=height, into=into)
    if isinstance(found.runs, EmulatedRuns) and found.driven:
        made = count(found.runs.emulation.runs_made, "real run")
        caption = (
            f"{words.title(found.driven[0])}: {made}, against an emulator that had not seen them."
        )
        page.draw(caption, _emulator, found)
    if found.runs.log_weight is not None:
        caption = "How evenly the simulated cases count. Nearer the diagonal is better."
        page.draw(caption, monte_carlo_error.draw_weights, found.runs.log_weight)


def _dress(axis: Axis, found: Findings, name: str) -> None:
    axis.set_label_text(drawing.shorten(found.words.axis(name), 44), parse_math=False)
    if isinstance(axis.get_major_formatter(), drawing.Ticks):
        axis.set_major_formatter(drawing.Ticks(found.words.unit(name)))


def _draw_output(page: Page, found: Findings, name: str, into: Section | None) -> None:
    title, elements = found.words.title(name), found.position(name, 0)
    scenarios = [found.focus] if name in found.unchanged else found.shown
    if len(elements) == 1:
        ((dim, _),) = elements.items()
        steps = found.runs.outputs.get_index(dim)
        if len(steps) > 1 and (steps.dtype.kind in "iufM" or TIME.search(dim)):
            drawn = list(dict.fromkeys([found.focus, found.baseline, *scenarios]))
            drawn = [i for i in scenarios if i in drawn[:_MOST_FANS]]
            caption = f"{title}, by {found.words.label(dim)}{' and scenario' * (len(drawn) > 1)}."
            caption += f" {len(drawn)} of the {found.count} are drawn." * (
                1 < len(drawn) < found.count
            )
            height = 3.4 if len(drawn) == 1 else 1.2 + 1.4 * len(drawn)
            page.draw(caption, _fans, found, name, dim, drawn, height=height, into=into)
            return
    curves = {} if elements or name in found.unchanged else _curves(found)
    for setting, (along, x) in list(curves.items())[: _MOST_CURVES if into else 1]:
        caption = f"{title}, against {found.words.label(setting)}."
        if len(along) < found.count:
            caption += f" The other settings are as in {found.words.called(found.focus)}."
        page.draw(caption, _curve, found, name, setting, along, x, into=into)
    if curves:
        return
    if len(scenarios) > 1 or elements:
        size = len(scenarios) * len(found.rows(name, 0))
        caption = f"{title}: the forecasts side by side, with their ranges."
        page.draw(
            caption, _bars, found, name, scenarios, height=drawing.rows_height(size), into=into
        )
    elif not found.words.is_event(name):
        page.draw(f"{title}: how likely each outcome is.", _predictive, found, name, into=into)


def _curves(found: Findings) -> dict[str, tuple[list[int], list[float]]]:
    """For each numeric setting, find the scenarios that differ from the focus in it alone."""
    settings, curves = found.words.settings, {}
    for name, values in settings.items():
        others = [x for key, x in settings.items() if key != name]
        along = [i for i in range(found.count) if all(x[i] == x[found.focus] for x in others)]
        x = [values[i] for i in along]
        if all(type(y) in (int, float) and np.isfinite(y) for y in x) and len(set(x)) == len(x) > 2:
            curves[name] = sorted(along, key=values.__getitem__), sorted(x)
    return curves


def _targets(line: Any, found: Findings, name: str) -> None:
    ends = [
        y
        for x in (found.goal.bounds if found.goal else ())
        if x.name == name
        for y in (x.low, x.high)
    ]
    for i, end in enumerate(filter(np.isfinite, ends)):
        line(end, color=drawing.RED, ls="--", lw=1.2, label=None if i else "Target")


def _mark_best(ax: Axes, found: Findings, where: Mapping[int, tuple[Any, Any]]) -> None:
    if found.choice and found.choice.best in where and found.along is None:
        assert found.choice.best is not None
        style: dict[str, Any] = {"ms": 15, "color": _GREEN, "mec": "white", "zorder": 5}
        ax.plot(*where[found.choice.best], "*", label="Best", **style)
    drawing.legend(ax)


def _curve(ax: Axes, found: Findings, name: str, setting: str, along: list[int], x: Any) -> None:
    rows = _rows(found, name, along)
    outputs.draw_curve(ax, x, rows, "Monte Carlo" if found.is_cut else "credible")
    _targets(ax.axhline, found, name)
    _mark_best(ax, found, dict(zip(along, zip(x, rows["mean"], strict=True), strict=True)))
    _dress(ax.xaxis, found, setting)
    _dress(ax.yaxis, found, name)


def _rows(found: Findings, name: str, scenarios: list[int]) -> Any:
    """An event's prediction interval says nothing, nor its range if the inputs decide it."""
    rows = found.tables[name].loc[scenarios].copy()
    rows.attrs["ci_prob"] = found.design.ci_prob
    if found.words.is_event(name):
        rows[["prediction_lower", "prediction_upper"]] = np.nan
        rows.loc[rows["stochastic_variance"] == 0, ["credible_lower", "credible_upper"]] = np.nan
    return rows


def _bars(ax: Axes, found: Findings, name: str, scenarios: list[int]) -> None:
    rows, words = _rows(found, name, scenarios), found.words
    names = [list(map(str, found.coordinates(name, j).values())) for _, j in rows.index]
    if len(scenarios) > 1:
        names = [[words.scenarios[i], *x] for (i, _), x in zip(rows.index, names, strict=True)]
    outputs.draw_scenarios(ax, name, rows.set_axis(list(map(", ".join, names))))
    _targets(ax.axvline, found, name)
    marks = zip(scenarios, zip(rows["mean"], range(len(rows)), strict=True), strict=False)
    _mark_best(ax, found, dict(marks) if len(rows) == len(scenarios) else {})
    cut = ax.get_xlabel().removeprefix(drawing.shorten(name))
    _dress(ax.xaxis, found, name)
    ax.set_xlabel(ax.get_xlabel() + cut)
    ax.locator_params(axis="x", nbins=5)


def _predictive(ax: Axes, found: Findings, name: str, cumulative: bool = False) -> None:
    one, rows = found.only([name], scenario=found.focus), _rows(found, name, [found.focus])
    if found.runs.is_noise_free(name):  # its credible interval is its prediction interval
        rows[["credible_lower", "credible_upper"]] = np.nan
    outputs.draw_predictive(ax, one, rows, cumulative=cumulative)
    _dress(ax.xaxis, found, name)


def _cumulative(ax: Axes, found: Findings, name: str) -> None:
    levels = found.percentiles[name][found.focus]["level"]
    if found.count == 1:
        _predictive(ax, found, name, cumulative=True)
        least = enough_digits(found.rows(name, 0).iloc[0])

        def write(value: float, error: float, digits: int) -> str:
            return found.words.unit(name).bare(value, max(least, error), digits)

        outputs.mark_percentiles(ax, found.only([name]), levels.to_dict(), True, write)
        return
    drawn = dict.fromkeys([found.focus, found.baseline, *found.shown])
    each = {found.words.scenarios[i]: found.only([name], scenario=i) for i in drawn}
    outputs.draw_cumulative(ax, each, levels.tolist())
    _dress(ax.xaxis, found, name)


def _panels(ax: Axes, rows: int, columns: int, **shared: Any) -> Any:
    spec = ax.get_subplotspec()
    assert spec is not None
    ax.remove()
    return list(
        map(drawing.axes, spec.subgridspec(rows, columns).subplots(squeeze=False, **shared).flat)
    )


def _one_legend(panels: list[Axes]) -> None:
    entries = {y: x for ax in panels for x, y in zip(*ax.get_legend_handles_labels(), strict=True)}
    for legend in filter(None, (ax.get_legend() for ax in panels)):
        legend.remove()
    style: dict[str, Any] = {
        "ncols": 2 + (len(entries) == 3),
        "frameon": False,
        "fontsize": "small",
    }
    if entries:
        panels[0].figure.legend(entries.values(), entries, loc="outside upper right", **style)


def _fans(ax: Axes, found: Findings, name: str, dim: str, scenarios: list[int]) -> None:
    """Draw the scenarios' fan charts one above another, on the same scales."""
    panels = _panels(ax, len(scenarios), 1, sharex=True, sharey=True)
    for i, panel in zip(scenarios, panels, strict=True):
        outputs.draw_fan(panel, found.only([name], scenario=i), _rows(found, name, [i]), dim)
        _targets(panel.axhline, found, name)
        _dress(panel.xaxis, found, dim)
        _dress(panel.yaxis, found, name)
        drawing.label(panel, panel.get_xlabel() * (i == scenarios[-1]))
        if len(scenarios) > 1:
            title = drawing.shorten(opening(found.words.called(i)).strip("“”"), 50)
            panel.set_title(title, loc="left", fontsize="medium", parse_math=False)
    _one_legend(panels)
    title = drawing.shorten(found.words.axis(name), 44)
    panels[0].figure.supylabel(title, fontsize="medium", parse_math=False)


def _acceptability(ax: Axes, found: Findings) -> None:
    assert found.along is not None
    decisions.plot_acceptability(found.along.assign_coords(scenario=found.words.scenarios), ax=ax)
    ((dim, at),) = found.element.items()
    if found.request.at:
        ax.axvline(at, color=drawing.BLACK, ls=":", lw=1)
    _dress(ax.xaxis, found, dim)


def _ranked(ax: Axes, found: Findings, table: Any, objective: str | None) -> None:
    assert found.drivers
    names = {"input": list(map(found.words.title, found.drivers.names))}
    attrs = {"ci_prob": found.design.ci_prob}
    decisions.draw_ranked(ax, xr.DataArray(table, names, ("input", "stat"), attrs=attrs))
    if objective is None:
        ax.xaxis.set_major_formatter(PercentFormatter(1, 0))
        drawing.label(ax, "Share")
    else:
        unit = found.words.unit(objective).of_change
        ax.xaxis.set_major_formatter(drawing.Ticks(unit))
        drawing.label(ax, "Worth" + f" ({unit.words})" * bool(unit.words))
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    drawing.legend(ax)


def _draw_search(page: Page, result: Any, found: Findings, into: Section | None) -> None:
    goal = Goal.read(result, None, None)
    names = list(Record(result).about_as_good)
    if not names:
        page.draw(
            "The search spent few runs on clear losers.",
            lambda ax: plot_search(result, ax=ax),
            height=4.5,
            into=into,
        )

    def slices(ax: Axes, settings: list[str]) -> None:
        panels = _panels(ax, 1, len(settings))
        plot_search(result, settings=settings, ax=panels)
        for panel, name in zip(panels, settings, strict=True):
            _dress(panel.xaxis, found, name)
            panel.set_xlabel(drawing.shorten(panel.get_xlabel(), 52 // len(settings)))
            panel.yaxis.set_major_formatter(drawing.Ticks(unit))
        drawing.label(
            panels[0], panels[0].get_xlabel(), "Change" + f" ({unit.words})" * bool(unit.words)
        )
        _one_legend(panels)

    unit: Unit = found.words.unit(str(goal.name)).of_change
    for start in range(0, min(len(names), 2 * _MOST_PLOTTED), 2):
        own = names[start : start + 2]
        what, *settings = map(found.words.noun, [str(goal.name), *own])
        caption = f"The change in {what} with {joined(settings)}, near the best."
        page.draw(caption, slices, own, height=2.8, into=into)


def _emulator(ax: Axes, found: Findings) -> None:
    assert found.driven
    name, position = found.driven[0], found.position(*found.driven)
    one = found.only([name], scenario=found.focus).element(position)
    assert isinstance(one, EmulatedRuns)
    checks.draw_emulator(ax, one)
    for axis, source in (ax.xaxis, "Emulator"), (ax.yaxis, "Real run"):
        _dress(axis, found, name)
        axis.set_label_text(drawing.shorten(f"{source}: {found.words.axis(name)}", 44))
