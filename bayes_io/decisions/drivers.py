"""The inputs that matter most: to an output's variance, and to a choice."""

from dataclasses import dataclass

import numpy as np

from bayes_io.analysis.input_summaries import wide_kind
from bayes_io.analysis.runs import Runs, element_names
from bayes_io.arrays import Array
from bayes_io.decisions.attribution import default_groups, input_shares
from bayes_io.decisions.choice import Choice
from bayes_io.decisions.naming import matrix
from bayes_io.results.layout import DISTRIBUTION
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors, standardize
from bayes_io.stats.regression.evppi import evppi
from bayes_io.stats.regression.gam import regress

#: The most inputs to weigh, the most elements of an array to weigh apart, and the most to keep.
_MOST_INPUTS, _MOST_ELEMENTS, _LEADING = 200, 60, 6
#: The most scenarios among which knowing an input is taken to choose.
_MOST_OPTIONS = 16
_UNRELATED = 0.2


@dataclass(frozen=True)
class Drivers:
    """The leading inputs, the foremost first. Arrays have a row for each."""

    names: list[str]
    #: The four stats of each one's first-order Sobol' index, which may be NaN.
    shares: Array
    #: The four stats of its EVPPI, for a choice with no bounds.
    worth: Array | None
    #: The chance that knowing it would change a choice that has bounds.
    switch: Array | None
    #: The number of other inputs.
    others: int

    @classmethod
    def of(cls, one: Runs, design: Design, choice: Choice | None) -> "Drivers | None":
        """``one`` holds a single column. Return None if there are no inputs, or too many."""
        groups = _groups(one, design) if one.inputs() else {}
        if not 0 < len(groups) <= _MOST_INPUTS:
            return None
        shares = input_shares(one, groups, design)[one.names[0]].values[:-1].reshape(-1, 4)
        names, order = list(groups), np.argsort(-np.nan_to_num(shares[:, 0]), kind="stable")
        worth = switch = None
        # Information is valued by means, and against a choice that is known to meet its bounds.
        can_be_valued = choice and choice.goal.quantile is None and not choice.undecided
        if choice and choice.best is not None and can_be_valued:
            columns = [matrix(one, own) for own in groups.values()]
            options = _options(choice)
            order = np.array(list(dict.fromkeys([*order[:_LEADING], *_screened(columns, choice)])))
            seen = [Predictors(columns[i], design.folds, design.weights) for i in order]
            if choice.goal.bounds:
                switch = np.array([_switch(choice, options, x) for x in seen])
            else:
                each = choice.runs.differences(choice.name, choice.best, design, remove_noise=False)
                some = [each[i] for i in options]
                worth = np.array([evppi(some, choice.goal.sign, x, design) for x in seen])
            merit = switch if worth is None else worth[:, 0] * (worth[:, 2] > 0)
            kept = np.argsort(-np.asarray(merit), kind="stable")[:_LEADING]
            order = order[kept]
            worth, switch = (x if x is None else x[kept] for x in (worth, switch))
        order = order[:_LEADING]
        return cls([names[i] for i in order], shares[order], worth, switch, len(names) - len(order))


def _groups(runs: Runs, design: Design) -> dict[str, list[str]]:
    """Take apart an array of stated or unrelated elements, such as a project's tasks."""
    found: dict[str, list[str]] = {}
    inputs = runs.inputs()
    for label, names in default_groups(runs, design).items():
        if not inputs.keys() & set(names) or not np.isfinite(x := matrix(runs, names)).all():
            continue
        array, x = inputs.get(names[0]), standardize(x)
        parts = {label: names} if x.size else {}
        if array is not None and len(names) == 1 and array.ndim == 3 and not wide_kind(array):
            links = np.abs(x.T @ x / len(x) - np.eye(x.shape[1])).max(initial=0)
            apart = DISTRIBUTION in array.attrs or links < _UNRELATED
            if apart and x.shape[1] == array.shape[2] <= _MOST_ELEMENTS:
                parts = {own: [own] for own in element_names(label, array, array.dims[2:])}
        found |= parts
    return found


def _options(choice: Choice) -> list[int]:
    """Return the best, and the scenarios that are likeliest to displace it."""
    if len(choice.order) <= _MOST_OPTIONS:
        return choice.order
    if choice.goal.bounds:
        likeliest = [choice.order[0], *choice.tempting[: _MOST_OPTIONS // 2], *choice.order]
        return list(dict.fromkeys(likeliest))[:_MOST_OPTIONS]
    chances = choice.table["probability_best"].values[:, 0]  # for a systematic sample
    points = (np.arange(_MOST_OPTIONS - 2) + 0.5) / (_MOST_OPTIONS - 2) * chances.sum()
    return list(dict.fromkeys([*choice.order[:2], *np.searchsorted(chances.cumsum(), points)]))


def _screened(columns: list[Array], choice: Choice) -> list[int]:
    """Return the inputs that correlate most with the differences between the options."""
    means = choice.runs.by_scenario(choice.runs.moments(choice.name).mean)
    gaps = standardize(means[:, _options(choice)] - means[:, choice.order[:1]])
    strength = [np.abs(standardize(x).T @ gaps).max(initial=0) for x in columns]
    return np.argsort(strength)[::-1][: _LEADING // 2].tolist()


def _switch(choice: Choice, options: list[int], seen: Predictors) -> float:
    """Choose again on each draw, by the regressions on one input."""

    def fitted(name: str, *, paired: bool) -> Array:
        means = choice.runs.moments(name).mean
        means = means.reshape(len(means), len(choice.met), -1)[:, options]
        means = (means - means[:, :1]).mean(axis=2, keepdims=True) if paired else means
        columns = means.reshape(len(means), -1).T
        fits = [regress(y, seen).means[0] if np.ptp(y) else y for y in columns]
        return np.column_stack(fits).reshape(means.shape)

    gains = choice.goal.sign * fitted(choice.name, paired=True)[..., 0]
    for bound in choice.goal.bounds:
        gains[(bound.excess(fitted(bound.name, paired=False)) > 0).any(axis=2)] = -np.inf
    same = np.isin(options, [choice.order[0], *choice.equals, *choice.rivals])
    stays = same[gains.argmax(axis=1)] & np.isfinite(gains.max(axis=1))
    return float(choice.design.mean(np.where(stays, 0.0, 1.0)))
