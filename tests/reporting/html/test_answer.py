"""What a report says first, read as text and checked against known answers."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, gamma_draws, shifted
from playwright.sync_api import sync_playwright

import bayes_io as bio
from bayes_io.cli import main
from bayes_io.forecast import backtest
from bayes_io.forecast.backtesting import stock_at_equal_service
from bayes_io.forecast.outlook import Outlook

STAFF = {"today": {"staff": 2}, "one more": {"staff": 3}, "two more": {"staff": 4}}


def clinic(rng, rate, staff):
    """The expected wait is 60 / staff."""
    noise = rng.normal(size=2)
    return {
        "arrivals": rng.poisson(rate),
        "wait": 6 * (rate + noise[0]) / staff,
        "cost": 100 * staff,
        "hourly": (rate + noise[1]) * np.array([1, 2, 3]) / staff,
    }


@pytest.fixture(scope="module")
def result():
    return bio.simulate(
        clinic, gamma_draws(2000), scenarios=STAFF, dims={"hourly": "hour"}, random_seed=shifted(1)
    )


def numbers(pattern, text):
    return [float(x) for x in re.search(pattern.replace("#", r"(-?[\d.]*\d)"), text).groups()]


def test_scenarios_are_told_against_the_first(result, read):
    answer, page = read(result)
    assert answer.startswith("Against “today”, the other scenarios change “cost”, “wait” and ")
    assert "“one more” raises “cost” from 200 to 300" in answer
    waits = numbers("two more.*almost certainly cuts “wait” from # to #", answer)
    assert waits == pytest.approx([30, 15], abs=0.8)  # over four standard errors
    hourly = numbers(r"one more \| hourly \(averaged over hour\) \| #", page)
    assert hourly == pytest.approx([-3.33], abs=0.1)
    assert "arrivals" not in answer
    assert "No scenario changes “arrivals”." in page
    exact = -np.quantile(gamma_draws(2000)["rate"], [0.975, 0.025])
    assert numbers(r"one more \| wait \| \S+ \(-33%\) \| # to #", page) == pytest.approx(
        exact, abs=0.3
    )
    assert "They do not allow for a simulator that differs from the real system" in page


@pytest.mark.slow
def test_a_peak_that_moves_is_a_change_though_the_average_stays(read):
    def calls(rng, rate, peak):
        return rng.normal(rate) + 5 * (np.arange(4) == peak)

    scenarios = {"early": {"peak": 1}, "late": {"peak": 3}}
    options = {"scenarios": scenarios, "dims": {"calls": "hour"}, "random_seed": shifted(1)}
    answer, _ = read(bio.simulate(calls, gamma_draws(500), **options))
    assert re.search("“late” (cuts “calls” at hour 1|raises “calls” at hour 3)", answer)
    assert abs(np.diff(numbers("from # to #", answer))) == pytest.approx(5, abs=0.02)


def test_an_output_with_nan_is_not_called_unchanged(read):
    with pytest.warns(bio.NonFiniteWarning):
        result = bio.simulate(
            lambda rng, rate, staff: np.nan if staff > 2 else rate, gamma_draws(), scenarios=STAFF
        )
    assert read(result)[0].startswith("The scenarios cannot be compared")


def test_how_surely_is_the_chance_that_the_expectation_moves_that_way(read):
    def gain(rng, rate, switch):
        return switch * rng.normal(rate - 9)

    draws, scenarios = gamma_draws(2000), {0: {"switch": 0}, 1: {"switch": 1}}
    answer, _ = read(bio.simulate(gain, draws, scenarios=scenarios, random_seed=shifted(1)))
    assert answer.startswith("Against “switch = 0”, “switch = 1” raises “gain” from 0 to ")
    assert numbers("#% likely", answer) == pytest.approx(
        [100 * (draws["rate"].values > 9).mean()], abs=2
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "opening"),
    [
        (
            {"goal": "min"},
            "Choose “two more”: it has the lowest expected value of “wait”. "
            "It beats the next best, “one more”, by ",
        ),
        (
            {"goal": "min", "var_names": ["cost", "wait"]},
            "Choose “today”: it has the lowest value of “cost”.",
        ),
        (
            {"goal": {"hourly": "max"}},
            "Choose “today”: it has the highest expected value of “hourly” (averaged over hour).",
        ),
        (
            {"goal": "min", "subject_to": {"wait": (None, 22)}},
            "Choose “one more”: it has the lowest value of “cost” "
            "of those that keep “wait” at most 22 on average.",
        ),
        (
            {"goal": "min", "subject_to": {"wait": (None, 16)}},
            "Choose “two more”: it alone keeps “wait” at most 16 on average.",
        ),
        (
            {"goal": "min", "subject_to": {"wait": (None, 12)}},
            "No scenario keeps “wait” at most 12 on average. The closest is “two more”",
        ),
        (
            {"goal": {"arrivals": "min"}},
            "“today”, “one more” and “two more” tie for the lowest expected value of “arrivals”.",
        ),
        ({"var_names": "arrivals"}, "No scenario changes “arrivals”, against “today”."),
    ],
)
def test_the_first_sentence_is_the_decision(result, read, options, opening):
    assert read(result, **options)[0].startswith(opening)


def test_the_winners_lead_is_the_difference_of_expectations(result, read):
    assert numbers("“one more”, by #", read(result, goal="min")[0]) == pytest.approx([5], abs=0.15)


def test_a_choice_is_ranked_and_shows_each_output_beside_its_target(result, read):
    page = read(result, goal={"cost": "min"}, subject_to={"wait": (None, 22)})[1]
    assert "wait (target: at most 22)" in page
    rows = "one more | 300 | the best | # ✓ .* two more | 400 | .100 | # ✓ .* today .* -100 | # ✗"
    assert numbers(rows.replace("|", r"\|"), page) == pytest.approx([20, 15, 30], abs=0.8)
    assert "did not vary" not in page


def test_flags_say_the_same_as_arguments(result, read, tmp_path, capsys):
    saved, flags = (
        str(bio.save(result, tmp_path / "r.nc")),
        ["--goal", "cost=min", "--var-names", "wait"],
    )
    assert (
        main(["report", saved, *flags, "--subject-to", "wait <= 22", "--subject-to", "wait>=1"])
        == 0
    )
    options = {"goal": {"cost": "min"}, "var_names": "wait", "subject_to": {"wait": (1, 22)}}
    assert read()[0] == read(result, **options)[0]
    assert "hourly" not in read()[1].partition("To reproduce it")[0]
    assert main(["report", saved, "--var-names", "wiat"]) == 1
    assert "no output 'wiat'" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "least"}, "goal must be one of"),
        ({"goal": {"wait": "min", "cost": "min"}}, "one output"),
        ({"subject_to": {"wait": (0, 1)}}, "Pass goal="),
        ({"validation": {"wait": [1]}}, "bayes_io.validate"),
    ],
)
def test_bad_options_are_refused(result, read, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(result, **options)


@pytest.mark.slow
def test_one_output_and_many_read_alike(read):
    def sales(rng, rate, shops):
        return {f"shop {i}": rng.poisson(rate) for i in range(shops)}

    one, many = (
        bio.simulate(sales, gamma_draws(200), constants={"shops": n}, random_seed=shifted(1))
        for n in (1, 40)
    )
    assert numbers("^The forecast of “shop 0” is #", read(one)[0]) == pytest.approx([10], abs=0.5)
    assert read()[0].endswith("To narrow the forecast of “shop 0”, find out more about “rate”.")
    assert "The table at the end has 37 more outputs." in read(many)[0]
    with pytest.raises(ValueError, match="fewer than two"):
        read(one, goal="max")


def test_the_fit_and_the_validation_are_shown_and_a_failure_comes_first(read):
    counts = RNG(0).poisson(20, 30)
    with pm.Model() as model:
        bio.inputs.arrival_rate("rate", counts=counts)
        pm.Normal("price", pm.Normal("level"), 0.1, observed=RNG(0).normal(size=50))
    draws = bio.sample(model, random_seed=shifted(1))
    result = bio.simulate(
        lambda rng, rate, level: {"calls": rng.poisson(rate)}, draws, random_seed=shifted(1)
    )
    _, page = read(result, validation=bio.validate(result, {"calls": counts}))
    assert "on “rate” look like data that the model would produce. No check of “level”" in page
    assert "agrees with the forecast of “calls”" in page
    assert "Do not rely" not in page
    checks = {
        "check": bio.check(draws, model=model),
        "validation": bio.validate(result, {"calls": 2 * counts}),
    }
    answer, page = read(result, **checks)
    assert "The model does not match the data on “price”." in page
    assert page[: page.index(answer)].count("Do not rely on these figures yet") == 2


@pytest.mark.parametrize(
    ("frequency", "period", "horizons", "words"),
    [
        ("MS", "month", [3, 3], "the 3 months after March 2024"),
        ("D", "day", [1, 1], "the day after 3 January 2024"),
        (
            "W-MON",
            "week",
            [2, 6.5],
            "each item's lead time, of 2 to 6.5 weeks, after the one that began on 15 January 2024",
        ),
    ],
)
def test_the_horizon_in_words(frequency, period, horizons, words):
    periods = pd.date_range("2024-01-01", periods=3, freq=frequency)
    assert Outlook(np.ones((2, 3)), np.array(horizons), periods, period).span() == words


@pytest.mark.slow
def test_a_saved_forecast_keeps_its_horizon_and_history(read, tmp_path):
    rows = [f"{item},2024-{month:02},{month % 3}" for item in "ab" for month in range(1, 13)]
    (tmp_path / "in.csv").write_text("\n".join(["item,date,quantity", *rows]))
    flags = ["--horizon", "2", "--model", "plain", "--save", str(tmp_path / "r.nc")]
    assert (
        main(["forecast", str(tmp_path / "in.csv"), *flags, "--report", str(tmp_path / "r.html")])
        == 0
    )
    saved = bio.load(tmp_path / "r.nc")
    for answer, _ in read(), read(saved):
        assert answer.startswith(
            "To cover the 2 months after December 2024, hold 12 units across the 2 items."
        )
    assert saved["constant_data"]["history"].values.tolist() == [[1, 2, 0] * 4] * 2


@pytest.mark.slow
@pytest.mark.usefixtures("few_runs")
def test_the_stock_at_equal_service_is_what_that_promise_would_have_needed():
    rng = RNG(0)
    demand = pd.DataFrame(rng.poisson(rng.gamma(5, 4, (300, 1)), (300, 10)))
    demand = demand.set_axis(
        pd.date_range("2024-01-01", periods=10, freq="MS").strftime("%Y-%m"), axis=1
    )
    table = backtest(
        demand.rename(index="p{}".format).rename_axis("item"), horizon=1, service_level=0.8
    )
    for i, row in table.iterrows():
        service, stocks = stock_at_equal_service(
            table.assign(service_promised=row["service_attained"])
        )
        assert service == row["service_attained"]
        assert stocks[i] == pytest.approx(row["mean_stock"], rel=0.02)


@pytest.mark.slow
def test_on_a_phone_the_decision_is_on_the_first_screen_and_its_table_fits(result, tmp_path):
    chromium = shutil.which("chromium")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    path = bio.report(result, tmp_path / "r.html", goal="min", subject_to={"wait": (None, 22)})
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 360, "height": 640})
        page.goto(path.as_uri())
        box = page.locator(".answer").bounding_box()
        assert box["y"] + box["height"] < 640
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator(".scroll").first.evaluate("x => x.scrollWidth <= x.clientWidth")
        assert page.get_by_text("wait (target: at most 22)").is_visible()
        assert page.locator("img[alt='hourly, by hour and scenario.']").count() == 1
        page.fill("#search", "wait")
        assert page.locator("#all tr").count() == 3
