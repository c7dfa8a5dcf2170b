"""Totals of synthetic catalogues whose items share their shocks."""

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, assert_coverage, history

import bayes_io as bio
from bayes_io.forecast import forecast_demand, read_history, runner, totals
from bayes_io.forecast.pooled.pattern import Pattern

pytestmark = pytest.mark.usefixtures("few_runs")


def shocked(rng, items, periods, sd=0.2):
    return rng.poisson(20 * rng.lognormal(0, sd, periods), (items, periods)).astype(float)


@pytest.mark.slow
def test_totals_are_the_sums_of_the_runs_across_chunks(monkeypatch, tmp_path):
    monkeypatch.setattr(runner, "_CHUNK_VALUES", 20_000)
    catalogue = history(shocked(RNG(0), 15, 30, sd=0.4), groups=tuple("ba=" * 5))
    table, result = forecast_demand(catalogue, horizon=2, quantiles=0.8, return_result=True)
    found = pd.DataFrame(table.attrs["totals"]).set_index("group")
    runs = result.predictions["demand"].values.reshape(-1, 15)
    assert found["items"].to_dict() == {"(all)": 15, "=": 5, "a": 5, "b": 5}
    for group, columns in ("(all)", runs), ("a", runs[:, 1::3]):
        sums = columns.sum(axis=1)
        naive = np.quantile(sums, [0.05, 0.8, 0.95, 0.95], method="inverted_cdf")
        np.testing.assert_allclose(found.loc[group].iloc[1:], [sums.mean(), *naive])
    # The first and the last item were simulated apart, and still move together.
    assert np.corrcoef(runs[:, 0], runs[:, -1])[0, 1] > 0.25
    assert result.posterior["common"].dims == ("chain", "draw")
    saved = bio.load(bio.save(result, tmp_path / "r.nc"))
    page = bio.report(saved, tmp_path / "r.html").read_text()
    assert "Totals by group" in page
    assert totals.INDEPENDENT[:30] not in page


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "widest"), [(0, 1.9), (0.2, 2.8)])
def test_the_totals_interval_is_as_wide_as_the_common_shocks(sd, widest):
    rng = RNG(0)
    total = forecast_demand(history(shocked(rng, 100, 48, sd)), horizon=1).attrs["totals"]
    low, high = np.quantile(shocked(rng, 100, 20_000, sd).sum(axis=0), [0.05, 0.95])
    # The model widens its errors, and estimates them from 48 periods. Over seeds the ratio of the
    # widths is 1.15 ± 0.11 without shocks, and 1.37 ± 0.27 with them.
    assert 0.8 < (total["q0.95"][0] - total["q0.05"][0]) / (high - low) < widest


@pytest.mark.slow
def test_the_common_level_is_covered_when_it_wanders():
    rng, covered = RNG(0), 0
    for _ in range(30):
        level = np.exp(rng.normal(0, 0.08, 27).cumsum() + rng.normal(0, 0.08, 27))
        pattern = Pattern(rng.poisson(50 * level[:24], (16, 24)).astype(float), 365, 3)
        index = pattern.common.level * pattern.common.swing
        expected = index[24:].sum() * level[:24].sum() / index[:24].sum()
        low, high = expected * np.quantile(pattern.outcomes(np.array([3.0])), [0.05, 0.95])
        covered += low <= level[24:].sum() <= high
    assert_coverage(covered, 30, 0.9)


def test_groups_are_read_from_a_column():
    rows = [("A", "2024-01-01", "x"), ("A", "2024-02-01", None), ("B", "2024-02-01", None)]
    log = pd.DataFrame(rows, columns=["Part", "Date", "Shelf"]).assign(Qty=1)
    assert read_history(log, group="Shelf").groups == ("x", "(none)")
    log.loc[1, "Shelf"] = "y"
    with pytest.raises(ValueError, match=r"'A' is in both 'x' and 'y'.*--item"):
        read_history(log, group="Shelf")
    assert read_history(log, item=["Part", "Shelf"], group="Shelf").groups == ("x", "y", "(none)")
    with pytest.raises(ValueError, match="items in rows"):
        read_history(pd.DataFrame({"Date": log["Date"][:2], "A": 1, "B": 2, "C": 3}), group="A")


def test_too_many_groups_are_refused(monkeypatch):
    monkeypatch.setattr(totals, "_MOST_GROUPS", 1)
    with pytest.raises(ValueError, match="2 groups"):
        forecast_demand(history(np.ones((2, 5)), groups=("a", "b")), horizon=1)


def test_a_guessed_encoding_is_told_if_a_group_depends_on_it(tmp_path):
    (tmp_path / "in.csv").write_bytes("Part,Shelf,Jan-24,Feb-24\nA,Gürtel,1,2\n".encode("cp1252"))
    with pytest.warns(bio.ReadingWarning, match="Gürtel.*--encoding"):
        read_history(tmp_path / "in.csv", group="Shelf")
