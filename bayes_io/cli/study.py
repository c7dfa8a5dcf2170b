"""A study: a Python file with ``build_model()`` and ``simulator``, as ``bayes-io run`` takes it."""

import ast
import inspect
import sys
import traceback
import types
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cloudpickle

import bayes_io as bio
from bayes_io.options import check_outputs, listing, resolve_seed
from bayes_io.results.container import Container
from bayes_io.results.draws import read_draws
from bayes_io.results.frames import as_labels
from bayes_io.results.record import Record
from bayes_io.simulation.arguments import lacks_arguments, merge_scenarios

#: Not the file's own name, which could be that of a real module, such as queue.py.
_MODULE = "_bayes_io_study"
#: The arguments of ``optimize`` that a study may give in SEARCH.
_SEARCH = "over", "goal", "budget", "var_name", "subject_to", "where", "quantile", "baseline"


class Study:
    """A study's file, executed as a module. ``settings`` has the constants changed by --set."""

    def __init__(self, path: str, assignments: list[str], *, simulated: bool = True) -> None:
        file = self.file = Path(path).expanduser().resolve()
        if not file.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        module = self.module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
        module.__file__ = str(file)
        sys.path.append(str(file.parent))  # last, so that files beside it hide no module
        with _users_code(file):
            exec(compile(_source(file), file, "exec"), vars(module))
        needed = ["build_model", "simulator"] if simulated else ["build_model"]
        if missing := [name for name in needed if not hasattr(module, name)]:
            raise ValueError(
                f"{path} does not define {listing(missing)}. A study needs build_model(), which "
                f"returns a PyMC model{', and simulator' if simulated else ''}."
            )
        cloudpickle.register_pickle_by_value(module)  # workers cannot import it
        self.settings = dict(map(_parse_assignment, assignments))
        self.scenarios = getattr(module, "SCENARIOS", None)
        #: LABELS and UNITS, as a result's attributes hold them for its report. A study may use
        #: those names for something else, which is then left alone.
        self.words: dict[str, str] = {}
        for name in "LABELS", "UNITS":
            given = getattr(module, name, None)
            pairs = given.items() if isinstance(given, dict) else ()
            given = {str(key): text for key, text in pairs if isinstance(text, str)}
            if given:
                setattr(Record(self.words), name.lower(), given)

    def model(self) -> Any:
        with _users_code(self.file):
            model = self.module.build_model()
        if not hasattr(model, "free_RVs"):
            raise TypeError(
                f"build_model() must return the PyMC model, but returned {model!r:.60}."
            )
        return model

    def constants(self, searched: Collection[str] = ()) -> dict[str, Any]:
        """Return CONSTANTS as --set changes them. A search ``over`` settings has no scenarios."""
        for name in () if searched else self.settings:
            if any(name in own for own in (self.scenarios or {}).values()):
                raise ValueError(
                    f"--set cannot change {name!r}, which SCENARIOS sets. Edit the file."
                )
        given = getattr(self.module, "CONSTANTS", {})
        return {name: x for name, x in given.items() if name not in searched} | self.settings

    def run(
        self,
        sampling: dict[str, Any],
        random_seed: int | None,
        report: dict[str, Any],
        *,
        search: bool,
        **options: Any,
    ) -> Container:
        """Pass ``sampling`` to ``sample``, and ``options`` to the function that makes the runs."""
        experiment: Any = bio.emulate if "budget" in options else bio.simulate
        if search:
            experiment, options = bio.optimize, self._search(options)
        constants, model = self.constants(options.get("over", ())), self.model()
        seed, simulator = resolve_seed(random_seed), self.module.simulator
        draws = bio.sample(model, random_seed=seed, **sampling)
        scenarios = None if "over" in options else self.scenarios
        supplied = [*read_draws(draws).names, *options.get("over", ())]
        needs_model = not callable(simulator) or lacks_arguments(
            simulator, supplied, merge_scenarios(constants, scenarios)
        )
        shared = {"constants": constants, "scenarios": scenarios, "random_seed": seed}
        shared["model"] = model if needs_model else None
        _check_report(report, simulator, draws, shared)
        result = experiment(simulator, draws, **shared, **options)
        result.attrs.update(self.words)
        return result

    def _search(self, options: dict[str, Any]) -> dict[str, Any]:
        """Combine the file's arguments for ``optimize`` with those of the command line."""
        given = getattr(self.module, "SEARCH", None)
        if not isinstance(given, dict) or "goal" not in given or not given.keys() <= set(_SEARCH):
            raise ValueError(
                f"--optimize needs a dict SEARCH in {self.file.name}, such as "
                "{'over': {'stock': range(100)}, 'goal': 'min', 'budget': 1000}. It needs a goal, "
                f"and its keys may be {listing(_SEARCH)}."
            )
        if "budget" not in (merged := given | options):
            raise ValueError(
                "--optimize needs a number of runs. Give --budget, or put one in SEARCH."
            )
        return merged

    def exact(self) -> dict[str, Any]:
        """Return the study's closed-form answers, if it has them and they accept the settings."""
        exact = getattr(self.module, "exact", None)
        if exact is None:
            return {}
        try:
            inspect.signature(exact).bind(**self.settings)
        except TypeError:
            return {}
        with _users_code(self.file):
            return exact(**self.settings)


def _check_report(
    report: dict[str, Any], simulator: Any, draws: Any, shared: dict[str, Any]
) -> None:
    """Refuse a report's unknown names before the study. Those of outputs cost one run."""
    scenarios = dict(merge_scenarios(shared["constants"], shared["scenarios"]))
    labels = ["baseline", *(str(x) for x in scenarios if x is not None)]
    baseline = report.get("baseline", "baseline")
    if baseline not in labels and as_labels([baseline])[0] not in scenarios:
        known = listing(labels[1:] or labels)
        raise ValueError(f"--baseline must be one of {known}, not {baseline!r}.")
    goal, first = report.get("goal"), next(iter(scenarios))
    names = [*report.get("var_names", ()), *report.get("subject_to", ())]
    names += goal if isinstance(goal, dict) else ()
    if not names:
        return
    try:
        outputs = bio.replay(simulator, draws, chain=0, draw=0, scenario=first, **shared)
    except Exception:  # the study itself will say what is wrong, or supply what is missing
        return
    check_outputs([x for x in names if x not in scenarios[first]], outputs)


def _source(file: Path) -> str | bytes:
    """Return the bytes for Python to decode, or text if a Windows editor saved them as UTF-16."""
    data = file.read_bytes()
    return data.decode("utf-16") if data[:2] in (b"\xff\xfe", b"\xfe\xff") else data


def _parse_assignment(assignment: str) -> tuple[str, Any]:
    name, equals, text = assignment.partition("=")
    if not equals:
        raise ValueError(f"--set takes NAME=VALUE, such as horizon=5, not {assignment!r}.")
    try:
        return name.strip(), ast.literal_eval(text.strip())
    except (ValueError, SyntaxError):
        return name.strip(), text


@contextmanager
def _users_code(file: Path) -> Iterator[None]:
    """Turn any failure into an error that gives the line of the user's file."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        where = f"{file.name}, line {lines[-1]}" if lines else file.name
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from error
