"""Predictions from a Bambi model, made by its own ``predict``. Bambi is never imported here.

Its PyMC graph cannot be used: that has centred predictors and offsets, which its draws do not.
"""

import io
import pickle
import re
import sys
import threading
import warnings
import zlib
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pytensor
import xarray as xr

from bayes_io.graph.matching import positions_of
from bayes_io.options import listing
from bayes_io.results.container import build, groups_of

#: Bambi's name for the dim of the data's rows.
ROWS = "__obs__"
#: Held during ``predict``, which changes global settings.
_predicting = threading.Lock()


def is_bambi(model: object) -> bool:
    return isinstance(model, getattr(sys.modules.get("bambi"), "Model", ()))


class BambiModel:
    """A Bambi model with the layout of its draws, of which it is given rows to predict from."""

    def __init__(self, model: Any, draws: xr.Dataset) -> None:
        self.model = model
        response, components = self.response_term, self._components
        self.response = response.alias or response.name
        #: The likelihood's parameters that have a formula, such as "mu".
        self.row_parameters = [x.alias or name for name, x in components.items()]
        in_formulas = set().union(*(x.design.model.var_names for x in components.values()))
        used = [name for name in model.data if name in in_formulas]
        self.fitted = model.data.dropna(subset=used)
        #: The column that the response is made from: y in "y", "log(y)" and "p(y, n)".
        self.outcome = next((x for x in re.findall(r"[\w.]+", response.name) if x in used), None)
        self.has_trials = bool(re.match(r"(p|prop|proportion)\(", response.name))
        self.columns = [name for name in used if name != self.outcome]
        terms = [term for x in components.values() for term in x.terms.values()]
        wanted = [term.alias or term.name for term in terms if _is_fitted(term)]
        if missing := [name for name in wanted if name not in draws]:
            raise ValueError(f"The draws lack {listing(missing)}. Pass what the model's fit gave.")
        self.dims = {str(name): x.dims[2:] for name, x in draws.items() if ROWS not in x.dims}
        self.coords = {x: draws[x].values for dims in self.dims.values() for x in dims}
        #: Bambi reads draws by position, so this is the position of each of its labels in them.
        self.order = {}
        for dim, labels in (x for term in terms for x in getattr(term, "coords", {}).items()):
            if dim in draws.indexes:
                self.order[dim] = positions_of(draws.indexes[dim], pd.Index(labels))
                if (self.order[dim] < 0).any():
                    raise ValueError(f"The draws lack some of the model's labels of {dim!r}.")

    @property
    def response_term(self) -> Any:
        return getattr(self.model, "response_term", None) or self.model.response_component.term

    @property
    def _components(self) -> dict[str, Any]:
        newer = getattr(self.model, "conditional_parameters", None)
        return newer or self.model.distributional_components

    @property
    def fingerprint(self) -> Any:
        family = self.model.family
        links = {name: link.name for name, link in family.link.items()}
        return [
            self.model.formula.get_all_formulas(),
            family.name,
            links,
            self.fitted[self.columns],
        ]

    def __getstate__(self) -> bytes:
        """A formula holds all its caller's variables. Send workers only those that it names."""
        formulas, backend = " ".join(self.model.formula.get_all_formulas()), self.model.backend
        names = set(re.findall(r"\w+", formulas)).difference(self.model.data)
        environment = sys.modules["formulae.environment"].Environment

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, obj: Any) -> Any:
                if isinstance(obj, environment):
                    variables = {x: obj.namespace[x] for x in names if x in obj.namespace}
                    return environment, ([variables],)
                return (type(None), ()) if obj is backend else super().reducer_override(obj)

        Pickler(file := io.BytesIO()).dump(vars(self))
        return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def predict(
        self, values: dict[str, np.ndarray], frame: pd.DataFrame, names: list[str], seed: int
    ) -> xr.Dataset:
        """Return the variables ``names`` at the rows of ``frame``, for each row of ``values``."""
        posterior = xr.Dataset(
            {name: (("chain", "draw", *x), values[name][None]) for name, x in self.dims.items()}
        )
        coords = self.coords | {"chain": [0], "draw": np.arange(posterior.sizes["draw"])}
        posterior = posterior.assign_coords(coords).isel(self.order)
        if self.has_trials:  # Bambi reads the successes too, though it uses only the trials
            frame = frame.assign(**{str(self.outcome): 0})
        for name in set(self.columns) & set(self.fitted.select_dtypes(exclude="number")):
            levels = {str(x): x for x in self.fitted[name].unique()}  # 101 is the group "101"
            frame = frame.assign(**{name: [levels.get(str(x), x) for x in frame[name]]})
        kind, parts = "response" if self.response in names else "response_params", []
        for part, (new_groups, rows) in enumerate(self._rows_by_new_groups(frame).items()):
            effects = dict(_new_effect(posterior, term, label, seed) for term, label in new_groups)
            # Bambi gives all new groups the effect of one old group, picked at random. So each
            # new group has a call of its own, in which every old group has the new effect.
            options = {"sample_new_groups": True} if new_groups else {}
            draws = build({"posterior": posterior.assign(effects)}, {})
            rng = np.random.default_rng([seed, part])
            # Compiling a sampler would take far longer than its one call.
            with _predicting, pytensor.config.change_flags(mode="FAST_COMPILE"):
                with warnings.catch_warnings(action="ignore", category=FutureWarning):
                    warnings.simplefilter("ignore", DeprecationWarning)
                    self.model.predict(draws, kind, frame.iloc[rows], random_seed=rng, **options)
                groups = groups_of(draws)
            homes = {
                x: "posterior_predictive" if x == self.response else "posterior" for x in names
            }
            predicted = xr.Dataset({name: groups[home][name] for name, home in homes.items()})
            parts.append(predicted.assign_coords({ROWS: rows}))
        return xr.concat(parts, ROWS).sortby(ROWS).isel(chain=0).transpose("draw", ROWS, ...)

    def _rows_by_new_groups(self, frame: pd.DataFrame) -> dict[tuple[Any, ...], list[int]]:
        """Sort the rows by their (term, label) pairs for groups that were not fitted."""
        new_groups: list[tuple[Any, ...]] = [()] * len(frame)
        for term in (t for x in self._components.values() for t in x.group_specific_terms.values()):
            if set(factors := term.term.factor.name.split(":")) <= set(self.columns):
                is_old = [frame[x].isin(self.fitted[x].unique()) for x in factors]
                for row in np.flatnonzero(~np.all(is_old, axis=0)).tolist():
                    new_groups[row] += ((term, ":".join(str(frame[x].iloc[row]) for x in factors)),)
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, groups in enumerate(new_groups):
            rows.setdefault(groups, []).append(row)
        return rows


def _is_fitted(term: Any) -> bool:
    """Whether the draws hold a coefficient under the term's name."""
    return type(term).__name__ in ("CommonTerm", "GroupSpecificTerm")


def _new_effect(posterior: xr.Dataset, term: Any, label: str, seed: int) -> tuple[str, Any]:
    """Draw a new group's effect from its hierarchical prior, and repeat it for every old group."""
    name = term.alias or term.name
    scale = f"{name}_{term.hyperprior_alias.get('sigma', 'sigma')}"
    if term.prior.name != "Normal" or np.any(term.prior.args.get("mu")) or scale not in posterior:
        raise ValueError(
            f"The new group {label!r} can be drawn only if {name!r} has a Normal prior with mean "
            f"0, and the draws hold {scale!r}."
        )
    old = posterior[name]
    one = old.isel({x: 0 for x in old.dims if str(x).endswith("__factor_dim")}, drop=True)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), zlib.crc32(label.encode())])
    effect = one.copy(data=rng.standard_normal(one.shape)) * posterior[scale]
    return name, effect.broadcast_like(old).transpose(*old.dims)
