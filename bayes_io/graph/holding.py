"""Decide which variables keep their stored values when a model's variables are simulated.

A variable is *held* if it keeps its stored value: its draws if it is free, and its data if it is
observed. It is redrawn if the user names it as an output, or if something that it depends on has
changed. docs/reference/pymc.md has the rule as a table.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayes_io.exceptions import BayesIOWarning, ModelWarning
from bayes_io.graph import hazards
from bayes_io.graph.changes import DataChanges
from bayes_io.graph.evaluator import evaluate
from bayes_io.graph.labels import dims_of
from bayes_io.graph.matching import Match, Mismatch, match
from bayes_io.graph.series import Continuation, is_series
from bayes_io.graph.structure import in_order, informed, is_random, shape_of, sources
from bayes_io.options import listing
from bayes_io.results.draws import Draws
from bayes_io.results.record import Record
from bayes_io.warning_log import Category


def _names(variables: Iterable[Variable]) -> str:
    return listing(sorted(x.name for x in variables))


class Holding:
    """Whether each ancestor of ``outputs`` is held or redrawn, decided for parents first.

    Warnings and errors are kept by variable, since they apply only if the outputs depend on it.
    ``arguments`` are the outputs that a function takes, which the draws supply while they can.
    """

    def __init__(
        self,
        model: pm.Model,
        outputs: list[Variable],
        draws: Draws,
        constants: Sequence[Mapping[str, Any]],
        arguments: Collection[Variable] = (),
        changed_dims: Collection[str] = (),
    ) -> None:
        self.model, self.draws, self.from_prior = model, draws.dataset, draws.group == "prior"
        self.changes = DataChanges(model, draws.carried.get("constant_data"), constants)
        self.changed_dims = set(changed_dims)
        self.observed_data = draws.carried.get("observed_data", xr.Dataset())
        self.supplied = {
            x for x in arguments if x.name in self.draws and x not in model.observed_RVs
        }
        named = [x for x in outputs if x not in self.supplied]
        self.named = {*named, *hazards.imputed_parts(model, outputs)}
        self.fitted = self._fitted()
        #: Taken from the draws, except for any elements with new labels.
        self.held: dict[Variable, Match] = {}
        #: Series that go on from their draws or their data.
        self.continued: dict[Variable, Continuation] = {}
        #: Observed variables that stay fixed at their data.
        self.observed: list[Variable] = []
        #: To be given only for the variables that the outputs turn out to depend on.
        self.warnings: dict[Variable, tuple[str, Category]] = {}
        self.errors: dict[Variable, str] = {}
        #: Warnings for observed variables that have to be redrawn, although they are not named.
        self.unexpected: dict[Variable, str] = {}
        #: Redrawn because data changed (stale), or because they or a parent are outputs (moved).
        self._stale: set[Variable] = set()
        self._moved: set[Variable] = set()
        #: Held or continued, but at other labels than those of the fit.
        self._relabelled: set[Variable] = set()
        above, observed = set(ancestors(outputs)), set(model.observed_RVs)
        deterministics = set(model.deterministics)
        for x in in_order([x for x in (*model.basic_RVs, *model.deterministics) if x in above]):
            made_from = sources(x, [*model.basic_RVs, *self.held])
            causes = made_from & (self.changes.replaced | self._stale)
            if x in deterministics:
                self._deterministic(x, made_from, causes)
            elif is_series(x) and self._continues(x):
                self._relabelled.add(x)
            elif x in self.named or (x in observed and self.from_prior):
                self._moved.add(x)
                self._check_independent(x)
                self._redraw(x, made_from, causes, "it is named")
            elif x in observed:
                self._observed(x, causes)
            elif x.name not in self.draws:
                self._redraw(x, made_from, causes, "the draws lack it")
            elif x not in self.fitted and (causes or made_from & (self._moved | self._relabelled)):
                self._redraw(x, made_from, causes | made_from & self._relabelled, "")
            else:
                self._drawn(x, made_from)

    def _fitted(self) -> set[Variable]:
        """Return the free variables whose draws were informed by data, and so differ from the
        prior.
        """
        if self.from_prior:
            return set()
        fitted = informed(self.model) - set(hazards.imputed_parts(self.model, list(self.named)))
        renamed = Record(self.observed_data).observed_variables
        seen = set(self.observed_data if renamed is None else renamed)
        if seen and not seen & {rv.name for rv in self.model.observed_RVs}:  # another model's fit
            fitted |= {rv for rv in self.model.free_RVs if rv.name in self.draws}
        return fitted

    def _warn(self, variable: Variable, message: str) -> None:
        self.warnings[variable] = message, ModelWarning

    def _redraw(
        self, rv: Variable, made_from: set[Variable], causes: set[Variable], why: str
    ) -> None:
        if causes:
            self._stale.add(rv)
        if made_from & self._moved:
            self._moved.add(rv)
        if rv in self.fitted:
            remedy = (
                "Leave it out of the names: its draws are in the result already."
                if rv.name in self.draws
                else f"Pass draws that hold it{', and do not name it' if rv in self.named else ''}."
            )
            self._warn(
                rv,
                f"{rv.name!r} was fitted to data, but is taken from its prior because {why}. "
                f"{remedy}",
            )

    def _continues(self, rv: Variable) -> bool:
        """Continue a series if its dim of time has new labels, or record why it cannot go on."""
        is_observed = rv in self.model.observed_RVs
        stored = (self.observed_data if is_observed else self.draws).get(rv.name)
        if stored is None or (is_observed and self.from_prior):
            return False
        try:
            if continuation := Continuation.of(self.model, rv, stored):
                self.continued[rv] = continuation
        except Mismatch as mismatch:
            self.errors[rv] = (
                f"The series {rv.name!r} cannot be continued: {mismatch}. Give it a dim with dates "
                "or step numbers when you fit it, and pass those that follow in coords=."
            )
        return rv in self.continued or rv in self.errors

    def _new_dims(self, rv: Variable) -> list[str]:
        """Name the dims along which an observed variable no longer has the labels of its data."""
        dims, stored = dims_of(self.model, rv.name, rv.ndim), self.observed_data.get(rv.name)
        if stored is None or stored.ndim != rv.ndim:
            return []
        try:
            axes = match(self.model, rv.name, stored, shape_of(self.model, rv)).axes
        except Mismatch:
            return dims
        return [x.dim for x in axes if not np.array_equal(x.taken, np.arange(x.stored_length))]

    def _check_independent(self, rv: Variable) -> None:
        """New values of an observed variable are drawn without regard to the old ones."""
        if rv in self.model.observed_RVs and not self.from_prior:
            changed = self.changed_dims | set(self._new_dims(rv))
            is_error, message = hazards.ignored_past(self.model, rv, changed)
            if is_error:
                self.errors[rv] = message
            elif message:
                self._warn(rv, message)

    def _observed(self, rv: Variable, causes: set[Variable]) -> None:
        value = self.model.rvs_to_values[rv]
        if not causes and (
            is_random(value)
            or (
                evaluate([value], {})[0].shape == shape_of(self.model, rv)
                and not self._new_dims(rv)
            )
        ):
            self.observed.append(rv)
            return
        self._stale.add(rv)
        self.unexpected[rv] = (
            f"{rv.name!r} is observed, but is drawn afresh because "
            f"{_names(causes) if causes else 'its shape'} has changed. If you mean that, name it "
            "too. To forecast from its data, give the forecast a pm.Data of its own."
        )
        self._check_independent(rv)

    def _drawn(self, rv: Variable, made_from: set[Variable]) -> None:
        """Decide on a free variable that has stored draws."""
        pooled = hazards.is_pooled(self.model, rv)
        try:
            found = match(self.model, rv.name, self.draws[rv.name], shape_of(self.model, rv))
        except Mismatch as mismatch:
            self._mismatched(rv, str(mismatch), pooled)
            return
        if rv not in self.fitted and self.model.observed_RVs and found.new.any():
            self._stale.add(rv)  # no data bear on it, so nothing is lost by drawing all of it
            return
        causes = self.changes.under(rv, made_from) | (made_from & self._stale)
        if reason := hazards.unmatchable(self.model, rv, found, self.changes):
            self.errors[rv] = reason
        elif causes and made_from & set(self.model.basic_RVs):
            self._stale.add(rv)
            self._warn(
                rv,
                f"{rv.name!r} was fitted to data, but is redrawn from its prior given its parents, "
                f"because {_names(causes)} has changed. For new rows that is right: name it, or "
                "drop it from the draws. Otherwise restore the data, or fit again.",
            )
            return
        elif causes:
            self._warn(
                rv,
                f"The prior of {rv.name!r} depends on {_names(causes)}, which has changed. Its "
                "draws are held, and do not follow. Sample again for the change to count.",
            )
        elif reason := hazards.doubtful_match(self.model, rv, found, self.changes, pooled):
            self._warn(rv, reason)
        elif rv not in self.fitted or made_from & set(self.model.free_RVs):
            self._unchecked(rv, made_from)
        if not found.new.size or not found.new.all():
            self.held[rv] = found
        if found.is_relabelled:
            self._relabelled.add(rv)
        if rv in self.supplied and rv not in self.fitted and made_from & self.fitted:
            self._warn(
                rv,
                f"{rv.name!r} is taken from the draws, so all its spread counts as parametric. If "
                "it is a forecast, drop it from the draws, and each run will draw it afresh.",
            )

    def _mismatched(self, rv: Variable, mismatch: str, pooled: bool) -> None:
        """Decide on a free variable whose stored draws cannot be matched to its present shape."""
        self._stale.add(rv)
        changed = self.changes.replaced
        if rv not in self.fitted and (changed or self.model.observed_RVs):
            return
        if changed and pooled and not getattr(rv.owner.op, "ndim_supp", 0):
            self._warn(
                rv,
                f"{mismatch}. All of it is redrawn from its prior given its parents, which is "
                "right for new rows. To keep those that were fitted, give the dimension coords.",
            )
        else:
            self.errors[rv] = (
                f"{mismatch}. Use draws from this model, and give the dimension coords before "
                "fitting so that old and new can be told apart."
            )

    def _deterministic(self, x: Variable, made_from: set[Variable], causes: set[Variable]) -> None:
        """Recompute a Deterministic, unless the draws have it and lack its parents."""
        if x in self.supplied and self._is_as_drawn(x, made_from, causes):
            return
        free = made_from & set(self.model.free_RVs)
        lacking = {rv for rv in free if rv.name not in self.draws}
        if x in self.named or x.name not in self.draws or not lacking or made_from & self._moved:
            return
        if not lacking & self.fitted and made_from & self.held.keys():
            self._warn(
                x,
                f"The draws of {x.name!r} are not used, since it depends on {_names(lacking)}, "
                "which the draws lack and is taken from its prior. If that was fitted, pass draws "
                f"that hold it; if it is new, drop {x.name!r} from the draws.",
            )
            return
        try:
            self.held[x] = match(self.model, x.name, self.draws[x.name], shape_of(self.model, x))
            changed = [_names(causes)] if causes else []
            changed += [repr(axis.dim) for axis in self.held[x].axes if axis.new.any()]
            problem = changed and f"{x.name!r} must follow the change in {changed[0]}"
        except Mismatch as mismatch:
            problem = str(mismatch)
        if problem:
            self.errors[x] = (
                f"{problem}, but the draws lack its parents {_names(lacking)}, so it cannot be "
                "computed again. Pass draws that hold them."
            )
        self._unchecked(x, made_from)

    def _is_as_drawn(self, x: Variable, made_from: set[Variable], causes: set[Variable]) -> bool:
        """Hold a Deterministic that a function takes, if none of its sources has changed."""
        unsure = {
            *self._moved,
            *self._relabelled,
            *self.changes.unrecorded,
            *self.model.observed_RVs,
        }
        if causes or made_from & unsure:
            return False
        with suppress(Mismatch):
            matched = match(self.model, x.name, self.draws[x.name], shape_of(self.model, x))
            if not matched.is_relabelled:
                self.held[x] = matched
        return x in self.held

    def _unchecked(self, variable: Variable, made_from: set[Variable]) -> None:
        """Warn if a held variable depends on data whose earlier value was not recorded."""
        if data := made_from & self.changes.unrecorded:
            self.warnings[variable] = (
                f"{variable.name!r} is held at its draws, which do not record the {_names(data)} "
                "that they were made with: a change by pm.set_data would go unnoticed. Pass the "
                "whole result of sampling, with its constant_data.",
                BayesIOWarning,
            )
