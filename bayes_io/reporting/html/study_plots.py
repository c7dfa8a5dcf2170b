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
from bayes_io.reporting.plots import checks, decisions, drawing, fan, monte_carlo_error, outputs
from bayes_io.reporting.plots.search import plot_search
from bayes_io.reporting.text.units import with_unit
from bayes_io.reporting.text.vocabulary import opening
from bayes_io.reporting.text.wording import count, joined
from bayes_io.results.record import Record

#: The most outputs to plot, scenarios that get a fan, and settings that get a curve.
_MOST_PLOTTED, _MOST_FANS, _MOST_CURVES = 6, 4, 2
_GREEN = drawing.SERIES[2]


def draw(
    page: Page, result: Any, findings: Findings, sections: Mapping[str, Section | None]
) -> None:
    words, goal = findings.words, findings.goal
    if findings.along is not None:
        caption = "Each scenario's chance of being the best (acceptability curves)."
        page.draw(caption, _acceptability, findings, into=sections["along"])
    if sections["search"]:
        _draw_search(page, result, findings, sections["search"])
    deciding = [goal.name, *goal.bounded] if goal else findings.outputs[:1]
    for name in findings.outputs[:_MOST_PLOTTED]:
        rows = findings.tables[name]
        if name in findings.percentiles:
            caption = f"{words.title(name)}: the chance of at most each value."
            page.draw(caption, _cumulative, findings, name, into=sections["percentiles"])
        is_single = name in findings.percentiles and findings.count == 1
        is_drawn = is_single or (goal and findings.along is not None and name == goal.name)
        if (rows["total_variance"] > 0).any() and not is_drawn:
            into = (sections["choice"] or sections["changes"]) if name in deciding else None
            _draw_output(page, findings, name, into)
    if (drivers := findings.drivers) is not None and len(drivers.names) > 1:
        height, into = drawing.rows_height(len(drivers.names)), sections["drivers"]
        if (drivers.shares[:, 2] > 0).any():
            caption = "Each input's share of the uncertainty that the inputs cause."
            page.draw(caption, _ranked, findings, drivers.shares, None, height=height, into=into)
        if drivers.worth is not None and (drivers.worth[:, 2] > 0).any() and goal:
            caption = "What it is worth to know each input before choosing."
            page.draw(
                caption, _ranked, findings, drivers.worth, goal.name, height=height, into=into
            )
    if isinstance(findings.runs, EmulatedRuns) and findings.driven:
        made = count(findings.runs.emulation.runs_made, "real run")
        title = words.title(findings.driven[0])
        caption = f"{title}: {made}, against an emulator that had not seen them."
        page.draw(caption, _emulator, findings)
    if findings.runs.log_weight is not None:
        caption = "How evenly the simulated cases count. Nearer the diagonal is better."
        page.draw(caption, monte_carlo_error.draw_weights, findings.runs.log_weight)


def _dress(axis: Axis, findings: Findings, name: str) -> None:
    axis.set_label_text(drawing.shorten(findings.words.axis(name), 44), parse_math=False)
    if isinstance(axis.get_major_formatter(), drawing.Ticks):
        axis.set_major_formatter(drawing.Ticks(findings.words.unit(name)))


def _draw_output(page: Page, findings: Findings, name: str, into: Section | None) -> None:
    title, elements = findings.words.title(name), findings.position(name, 0)
    scenarios = [findings.focus] if name in findings.unchanged else findings.shown
    if len(elements) == 1:
        ((dim, _),) = elements.items()
        steps = findings.runs.outputs.get_index(dim)
        if len(steps) > 1 and (steps.dtype.kind in "iufM" or TIME.search(dim)):
            drawn = list(dict.fromkeys([findings.focus, findings.baseline, *scenarios]))
            drawn = [i for i in scenarios if i in drawn[:_MOST_FANS]]
            caption = f"{title}, by {findings.words.label(dim)}"
            caption += " and scenario." if len(drawn) > 1 else "."
            if 1 < len(drawn) < findings.count:
                caption += f" {len(drawn)} of the {findings.count} are drawn."
            height = 3.4 if len(drawn) == 1 else 1.2 + 1.4 * len(drawn)
            page.draw(caption, _fans, findings, name, dim, drawn, height=height, into=into)
            return
    curves = {} if elements or name in findings.unchanged else _curves(findings)
    for setting, (along, x) in list(curves.items())[: _MOST_CURVES if into else 1]:
        caption = f"{title}, against {findings.words.label(setting)}."
        if len(along) < findings.count:
            caption += f" The other settings are as in {findings.words.called(findings.focus)}."
        page.draw(caption, _curve, findings, name, setting, along, x, into=into)
    if curves:
        return
    if len(scenarios) > 1 or elements:
        size = len(scenarios) * len(findings.rows(name, 0))
        caption = f"{title}: the forecasts side by side, with their ranges."
        height = drawing.rows_height(size)
        page.draw(caption, _bars, findings, name, scenarios, height=height, into=into)
    elif not findings.words.is_event(name):
        page.draw(f"{title}: how likely each outcome is.", _predictive, findings, name, into=into)


def _curves(findings: Findings) -> dict[str, tuple[list[int], list[float]]]:
    """For each numeric setting, find the scenarios that differ from the focus in it alone."""
    settings, curves = findings.words.settings, {}
    for name, values in settings.items():
        others = [x for key, x in settings.items() if key != name]
        along = [i for i in range(findings.count) if all(x[i] == x[findings.focus] for x in others)]
        x = [values[i] for i in along]
        if all(type(y) in (int, float) and np.isfinite(y) for y in x) and len(set(x)) == len(x) > 2:
            curves[name] = sorted(along, key=values.__getitem__), sorted(x)
    return curves


def _targets(line: Any, findings: Findings, name: str) -> None:
    bounds = findings.goal.bounds if findings.goal else []
    ends = [end for x in bounds if x.name == name for end in (x.low, x.high)]
    for i, end in enumerate(filter(np.isfinite, ends)):
        line(end, color=drawing.RED, ls="--", lw=1.2, label=None if i else "Target")


def _mark_best(ax: Axes, findings: Findings, where: Mapping[int, tuple[Any, Any]]) -> None:
    if findings.choice and findings.choice.best in where and findings.along is None:
        assert findings.choice.best is not None
        style: dict[str, Any] = {"ms": 15, "color": _GREEN, "mec": "white", "zorder": 5}
        ax.plot(*where[findings.choice.best], "*", label="Best", **style)
    drawing.legend(ax)


def _curve(ax: Axes, findings: Findings, name: str, setting: str, along: list[int], x: Any) -> None:
    rows = _rows(findings, name, along)
    outputs.draw_curve(ax, x, rows, "Monte Carlo" if findings.is_cut else "credible")
    _targets(ax.axhline, findings, name)
    _mark_best(ax, findings, dict(zip(along, zip(x, rows["mean"], strict=True), strict=True)))
    _dress(ax.xaxis, findings, setting)
    _dress(ax.yaxis, findings, name)


def _rows(findings: Findings, name: str, scenarios: list[int]) -> Any:
    """An event's prediction interval says nothing, nor its range if the inputs decide it."""
    rows = findings.tables[name].loc[scenarios].copy()
    rows.attrs["ci_prob"] = findings.design.ci_prob
    if findings.words.is_event(name):
        rows[["prediction_lower", "prediction_upper"]] = np.nan
        rows.loc[rows["stochastic_variance"] == 0, ["credible_lower", "credible_upper"]] = np.nan
    return rows


def _bars(ax: Axes, findings: Findings, name: str, scenarios: list[int]) -> None:
    rows, words = _rows(findings, name, scenarios), findings.words
    names = [list(map(str, findings.coordinates(name, j).values())) for _, j in rows.index]
    if len(scenarios) > 1:
        names = [[words.scenarios[i], *x] for (i, _), x in zip(rows.index, names, strict=True)]
    outputs.draw_scenarios(ax, name, rows.set_axis(list(map(", ".join, names))))
    _targets(ax.axvline, findings, name)
    marks = zip(scenarios, zip(rows["mean"], range(len(rows)), strict=True), strict=False)
    _mark_best(ax, findings, dict(marks) if len(rows) == len(scenarios) else {})
    cut = ax.get_xlabel().removeprefix(drawing.shorten(name))
    _dress(ax.xaxis, findings, name)
    ax.set_xlabel(ax.get_xlabel() + cut)
    ax.locator_params(axis="x", nbins=5)


def _predictive(ax: Axes, findings: Findings, name: str, cumulative: bool = False) -> None:
    one = findings.only([name], scenario=findings.focus)
    rows = _rows(findings, name, [findings.focus])
    if findings.runs.is_noise_free(name):  # its credible interval is its prediction interval
        rows[["credible_lower", "credible_upper"]] = np.nan
    outputs.draw_predictive(ax, one, rows, cumulative=cumulative)
    _dress(ax.xaxis, findings, name)


def _cumulative(ax: Axes, findings: Findings, name: str) -> None:
    levels = findings.percentiles[name][findings.focus]["level"]
    if findings.count == 1:
        _predictive(ax, findings, name, cumulative=True)
        least = enough_digits(findings.rows(name, 0).iloc[0])

        def write(value: float, error: float, digits: int) -> str:
            return findings.words.unit(name).bare(value, max(least, error), digits)

        outputs.mark_percentiles(ax, findings.only([name]), levels.to_dict(), True, write)
        return
    drawn = dict.fromkeys([findings.focus, findings.baseline, *findings.shown])
    each = {findings.words.scenarios[i]: findings.only([name], scenario=i) for i in drawn}
    outputs.draw_cumulative(ax, each, levels.tolist())
    _dress(ax.xaxis, findings, name)


def _panels(ax: Axes, rows: int, columns: int, **shared: Any) -> Any:
    spec = ax.get_subplotspec()
    assert spec is not None
    ax.remove()
    grid = spec.subgridspec(rows, columns).subplots(squeeze=False, **shared)
    return list(map(drawing.axes, grid.flat))


def _fans(ax: Axes, findings: Findings, name: str, dim: str, scenarios: list[int]) -> None:
    """Draw the scenarios' fan charts one above another, on the same scales."""
    panels = _panels(ax, len(scenarios), 1, sharex=True, sharey=True)
    for i, panel in zip(scenarios, panels, strict=True):
        fan.draw_fan(panel, findings.only([name], scenario=i), [_rows(findings, name, [i])], dim)
        _targets(panel.axhline, findings, name)
        _dress(panel.xaxis, findings, dim)
        _dress(panel.yaxis, findings, name)
        drawing.label(panel, panel.get_xlabel() if i == scenarios[-1] else "")
        if len(scenarios) > 1:
            title = drawing.shorten(opening(findings.words.called(i)).strip("“”"), 50)
            panel.set_title(title, loc="left", fontsize="medium", parse_math=False)
    drawing.one_legend(panels)
    title = drawing.shorten(findings.words.axis(name), 44)
    panels[0].figure.supylabel(title, fontsize="medium", parse_math=False)


def _acceptability(ax: Axes, findings: Findings) -> None:
    assert findings.along is not None
    comparison = findings.along.assign_coords(scenario=findings.words.scenarios)
    decisions.plot_acceptability(comparison, ax=ax)
    ((dim, at),) = findings.element.items()
    if findings.request.at:
        ax.axvline(at, color=drawing.BLACK, ls=":", lw=1)
    _dress(ax.xaxis, findings, dim)


def _ranked(ax: Axes, findings: Findings, table: Any, objective: str | None) -> None:
    assert findings.drivers
    names = {"input": list(map(findings.words.title, findings.drivers.names))}
    attrs = {"ci_prob": findings.design.ci_prob}
    decisions.draw_ranked(ax, xr.DataArray(table, names, ("input", "stat"), attrs=attrs))
    if objective is None:
        ax.xaxis.set_major_formatter(PercentFormatter(1, 0))
        drawing.label(ax, "Share")
    else:
        unit = findings.words.unit(objective).of_change
        ax.xaxis.set_major_formatter(drawing.Ticks(unit))
        drawing.label(ax, with_unit("Worth", unit.words))
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    drawing.legend(ax)


def _draw_search(page: Page, result: Any, findings: Findings, into: Section | None) -> None:
    goal = Goal.read(result, None, None)
    names = list(Record(result).about_as_good)
    if not names:
        caption = "The search spent few runs on clear losers."
        page.draw(caption, lambda ax: plot_search(result, ax=ax), height=4.5, into=into)

    def slices(ax: Axes, settings: list[str]) -> None:
        panels = _panels(ax, 1, len(settings))
        plot_search(result, settings=settings, ax=panels)
        for panel, name in zip(panels, settings, strict=True):
            _dress(panel.xaxis, findings, name)
            panel.set_xlabel(drawing.shorten(panel.get_xlabel(), 52 // len(settings)))
            panel.yaxis.set_major_formatter(drawing.Ticks(unit))
        drawing.label(panels[0], panels[0].get_xlabel(), with_unit("Change", unit.words))
        drawing.one_legend(panels)

    unit = findings.words.unit(str(goal.name)).of_change
    for start in range(0, min(len(names), 2 * _MOST_PLOTTED), 2):
        pair = names[start : start + 2]
        what, *settings = map(findings.words.noun, [str(goal.name), *pair])
        caption = f"The change in {what} with {joined(settings)}, near the best."
        page.draw(caption, slices, pair, height=2.8, into=into)


def _emulator(ax: Axes, findings: Findings) -> None:
    assert findings.driven
    name, position = findings.driven[0], findings.position(*findings.driven)
    one = findings.only([name], scenario=findings.focus).element(position)
    assert isinstance(one, EmulatedRuns)
    checks.draw_emulator(ax, one)
    for axis, source in (ax.xaxis, "Emulator"), (ax.yaxis, "Real run"):
        _dress(axis, findings, name)
        axis.set_label_text(drawing.shorten(f"{source}: {findings.words.axis(name)}", 44))
