"""The promises that every study keeps. A new study gets them all by joining ``STUDIES``.

Each study runs a synthetic ``simulator(rng, rate, x)``, whose setting x is best at 3.
"""

import concurrent.futures as cf
import errno
import multiprocessing
import os
import re
import signal
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_near, gamma_draws, shifted

import bayes_io as bio
from bayes_io.reporting.html.page import Page
from bayes_io.results.container import groups_of, is_container
from bayes_io.simulation.parallel.checkpoint import BlockStore

pytestmark = pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")

DRAWS = gamma_draws(100)


def two(setting):
    return {"far": {setting: 5}, "near": {setting: 3}}


def simulate(simulator, draws, setting, **options):
    return bio.simulate(simulator, draws, scenarios=two(setting), **options)


def simulate_until(simulator, draws, setting, **options):
    options = {
        "relative": 1e-4,
        "min_draws": 40,
        "budget": 400,
        "scenarios": two(setting),
    } | options
    return bio.simulate_until(simulator, draws, **options)


def emulate(simulator, draws, setting, **options):
    return bio.emulate(simulator, draws, budget=60, scenarios=two(setting), **options)


def search(simulator, draws, setting, **options):
    options |= {"over": {setting: range(8)}, "baseline": {setting: 5}, "budget": 320}
    return bio.optimize(simulator, draws, goal="min", **options)


def race(simulator, draws, setting, **options):
    scenarios = two(setting) | {"other": {setting: 0}, "worst": {setting: 7}}
    return bio.optimize(simulator, draws, scenarios=scenarios, goal="min", budget=320, **options)


def section(simulator, draws, setting, **options):
    data, fit = {"rate": draws["rate"].values.ravel()}, {"rate": np.mean}
    return bio.section(simulator, data, fit=fit, budget=200, constants={setting: 3}, **options)


def from_table(simulator, draws, setting, random_seed):
    table = bio.design(draws, scenarios=two(setting), random_seed=random_seed)
    rows = zip(table["seed"], table["rate"], table[setting], strict=True)
    outputs = pd.DataFrame(
        simulator(np.random.default_rng(seed), rate, **{setting: x}) for seed, rate, x in rows
    )
    return bio.from_table(table.join(outputs), outputs=list(outputs), draws=draws)


#: Those that call the simulator themselves, and those that give a whole result.
RUNNERS = [simulate, simulate_until, emulate, search, race, section]
STUDIES = [*RUNNERS, from_table]
RESULTS = [x for x in STUDIES if x is not section]
SEARCHES = [search, race]


def each(studies):
    return pytest.mark.parametrize("study", studies, ids=lambda x: x.__name__)


def run(study, simulator, draws=DRAWS, setting="x", **options):
    return study(simulator, draws, setting, **{"random_seed": shifted(1)} | options)


class Calls:
    """Counts a simulator's calls, and calls ``fault`` in those whose numbers are in ``during``."""

    def __init__(self, during=(), fault=None):
        self.count, self.during, self.fault = 0, during, fault

    def __reduce__(self):  # so that it is no part of what a checkpoint compares
        return object, ()

    def __call__(self):
        self.count += 1
        if self.count in self.during:
            self.fault()


def make_cost(calls=None, name="cost", scale=1.0):
    """A local function is sent to workers whole, so they need not import this module."""

    def cost(rng, rate, **settings):
        if callable(calls):
            calls()
        (x,) = settings.values()
        return {name: scale * ((x - 3) ** 2 + rng.normal(rate))}

    return cost


def raising(error):
    def fault():
        raise error

    return fault


def groups(result):
    return groups_of(result) if is_container(result) else {"table": result}


def assert_same(a, b):
    assert groups(a).keys() == groups(b).keys()
    for name, group in groups(a).items():
        xr.testing.assert_equal(group, groups(b)[name])


def mean_at_best(result, name="cost"):
    """The estimate, error and interval of the mean where x is 3."""
    if not is_container(result):
        return result[name]
    means = bio.estimate(result)[name].sel(quantity="mean")
    return means.sel(scenario="near" if "near" in means["scenario"] else "x=3")


@pytest.fixture(scope="module")
def undisturbed():
    """Each study's result and number of calls, when nothing goes wrong."""
    known = {}

    def get(study):
        if study not in known:
            known[study] = run(study, make_cost(calls := Calls())), calls.count
        return known[study]

    return get


@each(STUDIES)
def test_the_mean_is_right(study, undisturbed):
    assert_near(mean_at_best(undisturbed(study)[0]), 10, errors=12 if study is section else 4.5)


@each(RESULTS)
def test_every_reader_takes_the_result_after_saving(study, undisturbed, tmp_path, monkeypatch):
    result = undisturbed(study)[0]
    loaded = bio.load(bio.save(result, tmp_path / "result.nc"))
    assert_same(loaded, result)
    assert loaded.attrs == result.attrs
    pd.testing.assert_frame_equal(bio.summary(loaded), bio.summary(result))
    assert bio.compare(loaded, goal="min").attrs["best"] in ("near", "x=3")
    assert bio.best(loaded, goal="min") == {"x": 3}
    monkeypatch.setattr(Page, "draw", lambda *args, **kwargs: None)
    page = bio.report(loaded, tmp_path / "report.html", goal="min").read_text(encoding="utf-8")
    assert re.search("Choose [^:]*(near|3)", page)


@each(RUNNERS)
def test_workers_start_once_and_change_nothing(study, undisturbed, monkeypatch):
    pools, start = [], cf.ProcessPoolExecutor.__init__
    monkeypatch.setattr(
        cf.ProcessPoolExecutor, "__init__", lambda *args: pools.append(start(*args))
    )
    stop = threading.Event()
    threading.Thread(target=stop.wait, daemon=True).start()  # as in a notebook
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", DeprecationWarning)
        result = run(study, make_cost(), workers=2)
    stop.set()
    assert_same(result, undisturbed(study)[0])
    assert len(pools) == 1
    assert not multiprocessing.active_children()
    assert not [x for x in seen if "fork" in str(x.message)]


@pytest.mark.slow
@each(RUNNERS)
def test_more_threads_than_blocks_change_nothing(study, undisturbed, tmp_path):
    with cf.ThreadPoolExecutor(7) as threads:
        result = run(study, make_cost(), executor=threads, checkpoint=tmp_path)
    assert_same(result, undisturbed(study)[0])
    assert_same(run(study, make_cost(), checkpoint=tmp_path), result)


@each(RUNNERS)
@pytest.mark.parametrize(
    ("share", "error", "seen"),
    [
        (0.45, OSError("The licence server is down"), bio.SimulationError),
        pytest.param(0.8, OSError("It is down"), bio.SimulationError, marks=pytest.mark.slow),
        pytest.param(0.6, KeyboardInterrupt(), KeyboardInterrupt, marks=pytest.mark.slow),
    ],
)
def test_it_resumes_with_the_same_numbers(study, share, error, seen, undisturbed, tmp_path):
    expected, total = undisturbed(study)
    calls = Calls(range(int(share * total), 10**6), raising(error))
    simulator = make_cost(calls)
    with pytest.raises(seen):
        run(study, simulator, checkpoint=tmp_path)
    assert not any(b"is down" in x.read_bytes() for x in tmp_path.rglob("*.*"))
    calls.count, calls.during = 0, ()
    assert_same(run(study, simulator, checkpoint=tmp_path, random_seed=None), expected)
    assert calls.count <= (1 - share) * total + 90
    calls.count = 0
    assert_same(run(study, simulator, checkpoint=tmp_path), expected)
    assert calls.count <= 45


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif(os.name != "posix", reason="It needs fork.")
@each(RUNNERS)
def test_it_resumes_after_a_kill_with_state_in_the_simulator(study, undisturbed, tmp_path):
    expected, total = undisturbed(study)
    history, parent = [], os.getpid()

    def cost(rng, rate, x):
        history.append(rate)
        if len(history) > 0.6 * total and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return {"cost": (x - 3) ** 2 + rng.normal(rate)}

    context = multiprocessing.get_context("fork")
    process = context.Process(target=run, args=(study, cost), kwargs={"checkpoint": tmp_path})
    process.start()
    process.join(200)
    assert process.exitcode == -signal.SIGKILL
    assert_same(run(study, cost, checkpoint=tmp_path), expected)
    assert len(history) <= 0.4 * total + 70


@each(SEARCHES)
@pytest.mark.parametrize("start", [1, 60])
def test_a_search_that_went_on_past_an_outage_is_put_right(study, start, undisturbed, tmp_path):
    calls = Calls(range(start, start + 3), raising(OSError("down")))
    simulator = make_cost(calls)
    with pytest.warns(bio.SearchWarning, match="OSError: down"):
        run(study, simulator, checkpoint=tmp_path)
    calls.during = ()
    assert_same(run(study, simulator, checkpoint=tmp_path), undisturbed(study)[0])


def test_a_search_with_candidates_that_always_fail_keeps_its_other_runs(tmp_path):
    calls = Calls()

    def cost(rng, rate, x):
        value = make_cost()(rng, rate, x=x) if x else 1 / 0
        return calls() or value

    first = run(search, cost, checkpoint=tmp_path)
    calls.count = 0
    assert_same(run(search, cost, checkpoint=tmp_path), first)
    assert calls.count <= 24
    assert first.search["cost"].isnull().any()


@each(RUNNERS)
def test_another_simulators_checkpoint_is_refused_and_kept(study, tmp_path):
    calls = Calls(range(50, 10**6), raising(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        run(study, make_cost(calls), checkpoint=tmp_path)
    files = {x: x.read_bytes() for x in tmp_path.rglob("*.*")}
    with pytest.raises(bio.CheckpointError, match="'scale'"):
        run(study, make_cost(calls, scale=2.0), checkpoint=tmp_path)
    assert {x: x.read_bytes() for x in tmp_path.rglob("*.*")} == files


@each(RUNNERS)
def test_a_checkpoint_that_fills_the_disk_loses_no_runs(study, undisturbed, tmp_path, monkeypatch):
    monkeypatch.setattr(BlockStore, "store", lambda *_: raising(OSError(errno.ENOSPC, "Full"))())
    with pytest.warns(bio.BayesIOWarning, match="checkpoint cannot be written"):
        assert_same(run(study, make_cost(), checkpoint=tmp_path), undisturbed(study)[0])


@each(RUNNERS)
@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"ci_prob": 95},
        {"random_seed": -1},
        {"checkpoint": __file__},
        {"dims": {"cost": "a/b"}},
    ],
    ids=lambda x: next(iter(x)),
)
def test_a_bad_option_is_refused_before_any_run(study, options):
    with pytest.raises(ValueError, match=r"workers|ci_prob|seed|is a file|a/b"):
        run(study, make_cost(calls := Calls()), **options)
    assert calls.count == 0


@pytest.mark.parametrize(
    ("study", "options"),
    [(simulate_until, {"var_names": "cots"}), (search, {"subject_to": {"cots": (0, 1)}})],
)
def test_a_misspelt_output_is_refused_after_the_first_draw(study, options):
    with pytest.raises(ValueError, match="There is no output 'cots'"):
        run(study, make_cost(calls := Calls()), **options)
    assert calls.count <= 4


@each(RUNNERS)
@pytest.mark.parametrize("name", ["in/out", "%late", "late ", "draw"])
def test_a_name_that_no_result_can_hold_is_refused_at_the_first_run(study, name):
    with pytest.raises(ValueError, match="Rename it"):
        run(study, make_cost(calls := Calls(), name))
    assert calls.count == 1


@each(RESULTS)
@pytest.mark.parametrize(
    "setting",
    [
        "Mon/Tue <i>",
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in ("%off", "é" * 200, "search_run", "coût <b>")
        ),
    ],
    ids=lambda x: x[:10],
)
def test_awkward_names_are_saved_and_reported(study, setting, tmp_path, monkeypatch):
    warnings.simplefilter("error", xr.SerializationWarning)
    if study is from_table and setting == "coût <b>":
        pytest.skip("A table has one column of each name.")
    result = run(study, make_cost(name="coût <b>"), setting=setting)
    assert_same(loaded := bio.load(bio.save(result, tmp_path / "result.nc")), result)
    assert list(bio.best(loaded, goal="min").values()) == [3]
    monkeypatch.setattr(Page, "draw", lambda *args, **kwargs: None)
    page = bio.report(loaded, tmp_path / "report.html", goal="min").read_text(encoding="utf-8")
    assert "coût &lt;b&gt;" in page
    assert "<i>" not in page


@each([x for x in RUNNERS if x is not section])
@pytest.mark.parametrize("share", [0, 0.5])  # no finalist of a search can finish by then
@pytest.mark.parametrize("size", [100, pytest.param(3000, marks=pytest.mark.slow)])
def test_an_error_tells_how_to_replay_its_run(study, share, size):
    def cost(rng, rate, x, shift):
        calls.count += 1
        value = (x - 3) ** 2 + rng.normal(rate) + shift
        if calls.count > calls.limit:
            raise RuntimeError(repr(value))
        return {"cost": value}

    calls, draws = Calls(), gamma_draws(size)
    calls.limit, constants = np.inf, {"shift": 2}
    run(study, cost, draws, constants=constants)
    calls.count, calls.limit = 0, share * calls.count
    with pytest.raises(bio.SimulationError) as caught:
        run(study, cost, draws, constants=constants)
    calls.limit = np.inf
    names = {"bayes_io": bio, "simulator": cost, "draws": draws, "constants": constants}
    names["scenarios"] = two("x") | {"other": {"x": 0}, "worst": {"x": 7}}
    again = eval(re.search(r"bayes_io.replay\(.*", str(caught.value))[0], names)
    assert f"RuntimeError: {float(again['cost'])!r}" in str(caught.value)


def weighted(rng):
    """Draws from N(9, 3²), weighted to N(10, 1)."""
    rate = rng.normal(9, 3, (2, 400))
    log_weight = ((rate - 9) / 3) ** 2 / 2 - (rate - 10) ** 2 / 2
    return xr.Dataset(
        {"rate": (("chain", "draw"), rate), "log_weight": (("chain", "draw"), log_weight)}
    )


def correlated(rng):
    return xr.Dataset({"rate": (("chain", "draw"), 10 + ar1(rng, 0.8, (4, 400)))})


@pytest.mark.slow
@each(RESULTS)
@pytest.mark.parametrize("make_draws", [weighted, correlated])
def test_weighted_and_correlated_draws_give_the_posteriors_mean(study, make_draws, tmp_path):
    result = run(study, make_cost(), make_draws(RNG(2)))
    assert_near(mean_at_best(bio.load(bio.save(result, tmp_path / "result.nc"))), 10)
    assert bio.compare(result, goal="min").attrs["best"] in ("near", "x=3")


@pytest.mark.slow
@each(STUDIES)
@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_huge_and_tiny_outputs_only_change_the_unit(study, scale):
    warnings.simplefilter("error", RuntimeWarning)
    result = run(study, make_cost(scale=scale))
    assert_near(mean_at_best(result) / scale, 10, errors=12 if study is section else 4.5)
    assert "failed (" not in str([x.attrs for x in groups(result).values()])


@pytest.mark.slow
@each(STUDIES)
@pytest.mark.parametrize("chance", [0, 0.01, 1])
def test_constant_and_rare_outputs_are_summarised_and_reported(study, chance, tmp_path):
    warnings.simplefilter("error", RuntimeWarning)
    result = run(study, lambda rng, rate, x: {"event": float(rng.random() < chance)})
    table = bio.summary(result)
    assert np.abs(table["estimate" if study is section else "mean"] - chance).max() < 0.15
    if study is not section:
        assert "failed (" not in bio.report(result, tmp_path / "a.html", goal="min").read_text(
            "utf-8"
        )


def break_linear_algebra(monkeypatch):
    """Make every fit fail: those of the regressions, the emulators and the surrogates."""
    fault = raising(np.linalg.LinAlgError("Eigenvalues did not converge"))
    for function in (
        "regression.expectations.regress",
        "emulation.emulator.Emulator.fit",
        "search.surrogate.Surrogate.fit",
        "search.racing.Race._two_way",
    ):
        monkeypatch.setattr(f"bayes_io.stats.{function}", lambda *args, **kwargs: fault())


@each(RESULTS)
def test_a_fit_that_fails_leaves_the_runs_and_the_plain_estimates(study, monkeypatch, tmp_path):
    break_linear_algebra(monkeypatch)
    with pytest.warns(bio.BayesIOWarning, match=r"failed \(LinAlgError"):
        table = bio.summary(result := run(study, make_cost(calls := Calls())))
    assert_same(bio.load(bio.save(result, tmp_path / "result.nc")), result)
    assert table[["mean", "prediction_upper"]].notna().all(axis=None)
    kept = [
        x for name, x in groups(result).items() if name in ("predictions", "real_runs", "search")
    ]
    assert sum(x["cost"].size for x in kept) >= calls.count - 8
    if study not in SEARCHES:
        assert_near(mean_at_best(result), 10)
        assert table["credible_upper"].iloc[1] == pytest.approx(14.8, abs=2) or study is emulate
    assert bio.best(result, goal="min")["x"] in (2, 3, 4)


@each(RESULTS)
def test_an_analysis_that_fails_altogether_leaves_the_runs(study, undisturbed, monkeypatch):
    expected = groups(undisturbed(study)[0])
    monkeypatch.setattr("bayes_io.analysis.assemble.assess", lambda *_: raising(MemoryError())())
    with pytest.warns(bio.RegressionWarning, match="has every run"):
        result = run(study, make_cost())
    assert groups(result).keys() == expected.keys() - {"estimates"}


def test_a_run_that_is_not_finite_ends_simulate_until_with_its_runs():
    with pytest.warns(bio.NonFiniteWarning):
        result = run(simulate_until, lambda rng, rate, x: rate if rate < 10 else np.nan)
    assert (result.attrs["stopped"], result.predictions["output"].size) == ("non-finite", 160)


def test_a_checkpoint_serves_simulate_until_with_a_tighter_target(tmp_path):
    simulator = make_cost(calls := Calls())
    loose = run(
        simulate_until,
        simulator,
        gamma_draws(2000),
        budget=9000,
        relative=0.03,
        checkpoint=tmp_path,
    )
    calls.count = 0
    tight = run(
        simulate_until,
        simulator,
        gamma_draws(2000),
        budget=9000,
        relative=0.015,
        checkpoint=tmp_path,
    )
    assert 0 < calls.count - (tight.predictions["cost"].size - loose.predictions["cost"].size) <= 24


@pytest.mark.slow
@each(RESULTS)
def test_scenarios_that_differ_by_a_constant_need_no_regression(study, tmp_path, monkeypatch):
    def cost(rng, rate, x):
        return {"cost": 0.1 * x + 5 * rng.normal(rate), "load": rng.normal(rate / (x + 1), 0.1)}

    options = {"subject_to": {"load": (None, 2.7)}} if study in SEARCHES else {}
    result = run(study, cost, weighted(RNG(2)), **options)
    monkeypatch.setattr(Page, "draw", lambda *args, **kwargs: None)
    goal = {"goal": {"cost": "min"}, "subject_to": {"load": (None, 2.7)}}
    assert "'cost[" not in bio.compare(result, **goal).attrs.get("warnings", "")
    assert bio.value_of_information(result, "rate", **goal).notnull().all()
    assert "failed (" not in bio.report(result, tmp_path / "a.html", **goal).read_text("utf-8")
