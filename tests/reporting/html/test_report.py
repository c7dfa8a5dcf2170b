import os
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import gamma_draws, shifted
from playwright.sync_api import sync_playwright

import bayes_io as bio
from bayes_io.cli import main

NAME = "<img src=x onerror=alert(1)><b>$x_$"
AWKWARD = {
    "scenarios": (lambda rng, k: rng.poisson(k, 3), {"scenarios": {NAME: {"k": 1}, "b": {"k": 2}}}),
    "event": (lambda rng, rate: rng.poisson(rate) > 12, {}),
    "never": (lambda rng: False, {}),
    "nan": (lambda rng: np.nan, {}),
    "moments": (lambda rng, rate: rng.normal(rate), {"keep": "moments"}),
    "one replication": (lambda rng, rate: rng.poisson(rate, 4), {"replications": 1}),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_results_get_a_report_with_their_notes(case, tmp_path):
    simulator, options = AWKWARD[case]
    result = bio.simulate(simulator, gamma_draws(), random_seed=shifted(1), **options)
    page = bio.report(result, tmp_path / "r.html").read_text()
    expected = {
        "never": "never seen",
        "nan": "NaN or infinite",
        "moments": "moments",
        "one replication": "One replication",
    }
    assert expected.get(case, "Monte Carlo") in page
    assert "<b>$x" not in page


def test_the_predictive_plot_marks_the_summarys_figures():
    result = bio.simulate(
        lambda rng, rate: rng.normal(rate), gamma_draws(300), random_seed=shifted(1)
    )
    ax, row = bio.plot_predictive(result), bio.summary(result).iloc[0]
    ends = [segment[:, 0] for lines in ax.collections for segment in lines.get_segments()]
    for kind in "prediction", "credible", "monte_carlo":
        assert any(np.allclose(pair, row[[f"{kind}_lower", f"{kind}_upper"]]) for pair in ends)
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["forecast", "backtest", "report"])
def test_in_a_browser_names_stay_text_and_nothing_is_fetched(command, tmp_path, monkeypatch):
    chromium = shutil.which("chromium")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{item},2024-{month:02},{month % 3}" for item in (NAME, "bolt") for month in range(1, 13)
    ]
    (tmp_path / "in.csv").write_text("\n".join(["item,date,quantity", *rows]))
    options = ["in.csv", "--horizon", "2", "--model", "plain"]
    if command == "report":
        assert main(["forecast", *options, "--save", "r.nc"]) == main(["report", "r.nc"]) == 0
    else:
        assert main([command, *options, "--report", "r.html"]) == 0
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "r.html").as_uri())
        assert ("bootstrap" if command == "backtest" else NAME) in page.inner_text("body")
        assert page.locator("img[src=x]").count() == 0
    assert [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "r.html").as_uri()
    ]
