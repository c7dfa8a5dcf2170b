"""Every function that takes a goal reads the same options, and makes the same choice."""

import re

import numpy as np
import pytest
from helpers import RNG, shifted

import bayes_io as bio
from bayes_io.cli import main
from bayes_io.reporting.html.page import Page

#: "risky" has the least mean cost, "steady" the least P90 (12.7 against 16.5), and only "fast"
#: keeps the wait under 4.
PLANS = {
    "risky": {"price": 10, "spread": 5, "delay": 8},
    "steady": {"price": 12, "spread": 0.5, "delay": 6},
    "fast": {"price": 20, "spread": 0.6, "delay": 2},
}
DRAWS = {"load": RNG(0).normal(size=(4, 100))}
SHORT_WAIT = {"wait": (None, 4)}
CASES = [
    ({"goal": "min", "var_name": "cost"}, "--goal min --var-name cost", "risky"),
    ({"goal": {"cost": "min"}}, "--goal cost=min", "risky"),
    ({"goal": {"cost": "max"}, "var_name": "cost"}, "--goal cost=max --var-name cost", "fast"),
    ({"goal": {"delay": "min"}}, "--goal delay=min", "fast"),
    ({"goal": {"cost": "min"}, "quantile": "P90"}, "--goal cost=min --quantile P90", "steady"),
    ({"goal": "min", "subject_to": SHORT_WAIT}, "--goal min --subject-to wait<=4", "fast"),
    (
        {"goal": "min", "var_name": "cost", "subject_to": {"wait": (None, 7)}, "quantile": 0.1},
        "--goal cost=min --subject-to wait<=7 --quantile 0.1",
        "steady",
    ),
]


def service(rng, load, price, spread, delay):
    cost = price + spread * rng.normal(0.6 * load, 0.8)
    return {"cost": cost, "wait": delay + rng.normal(load, 0.3)}


@pytest.fixture(scope="module")
def result():
    return bio.simulate(service, DRAWS, scenarios=PLANS, random_seed=shifted(1))


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "draw", lambda *args, **kwargs: None)
    return tmp_path / "report.html"


def chosen_in(page):
    return re.search(r"Choose “(\w+)”", page.read_text(encoding="utf-8"))[1]


def exactly(rng, values, k):
    return values


def search(**options):
    return bio.optimize(
        service, DRAWS, scenarios=PLANS, budget=1500, random_seed=shifted(1), **options
    )


@pytest.mark.filterwarnings("ignore::bayes_io.exceptions.RegressionWarning")
@pytest.mark.parametrize(("options", "flags", "winner"), CASES, ids=[x[1] for x in CASES])
def test_siblings_agree(result, page, options, flags, winner):
    comparison = bio.compare(result, **options)
    assert comparison.attrs["best"] == winner
    assert bio.best(result, **options) == PLANS[winner]
    assert chosen_in(bio.report(result, page, **options)) == winner

    bio.save(result, saved := page.with_name("saved.nc"))
    main(["report", str(saved), *flags.split()])
    assert chosen_in(saved.with_suffix(".html")) == winner

    if "quantile" in options:
        with pytest.raises(ValueError, match="Leave out quantile="):
            bio.value_of_information(result, "load", **options)
    else:
        value = bio.value_of_information(result, "load", **options)
        np.testing.assert_allclose(value, comparison["value_of_information"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.exceptions.BayesIOWarning")
@pytest.mark.parametrize(("options", "flags", "winner"), CASES, ids=[x[1] for x in CASES])
def test_a_search_takes_the_same_options_and_keeps_them(options, flags, winner):
    assert bio.best(search(**options)) == PLANS[winner]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": {"cost": "min"}, "var_name": "wait"}, "'cost', but var_name is 'wait'"),
        ({"goal": {"cost": "min", "wait": "min"}}, "goal takes one output"),
        ({"goal": {}}, "goal takes one output"),
        ({"goal": {"cost": "least"}}, "goal must be one of"),
        ({"goal": {"cost": "min"}, "subject_to": {"wait": 4}}, "must be a pair"),
        ({"goal": {"cost": "min"}, "quantile": 90}, "quantile"),
    ],
)
def test_siblings_refuse_alike(result, page, options, message):
    for call in (
        lambda: bio.compare(result, **options),
        lambda: bio.best(result, **options),
        lambda: bio.value_of_information(result, "load", **options),
        lambda: bio.report(result, page, **options),
        lambda: search(**options),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_quantile_needs_a_goal(result, page):
    with pytest.raises(ValueError, match="Pass goal= as well, or percentiles="):
        bio.report(result, page, quantile=0.9)


def test_a_report_chooses_by_one_output_and_shows_others(result, page):
    bio.report(result, page, goal="min", var_name="cost", var_names=["wait"], ci_prob=0.8)
    assert chosen_in(page) == "risky"
    assert "80% credible" in page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::bayes_io.exceptions.RegressionWarning")
@pytest.mark.parametrize(
    "analyse",
    [
        bio.attribute,
        lambda x, **options: bio.quantile(x, 0.5, **options),
        lambda x, **options: bio.value_of_data(x, "load", 1, observe=exactly, **options),
    ],
    ids=["attribute", "quantile", "value_of_data"],
)
def test_coords_picks_what_selecting_afterwards_would(result, analyse):
    picked = analyse(result, var_names="wait", coords={"scenario": "fast"})
    whole = analyse(result, var_names="wait")
    np.testing.assert_allclose(picked["wait"], whole["wait"].sel(scenario=["fast"]), rtol=0.02)


@pytest.mark.filterwarnings("ignore::bayes_io.exceptions.RegressionWarning")
def test_a_summary_takes_coords(result):
    table = bio.summary(result, coords={"scenario": "fast"})
    assert table.index.tolist() == ["cost[fast]", "wait[fast]"]
    np.testing.assert_allclose(table["mean"], [20, 2], atol=0.25)
    with pytest.raises(ValueError, match="the call that made this table"):
        bio.summary(bio.quantile(result, 0.5), coords={"scenario": "fast"})
