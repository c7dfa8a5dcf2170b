"""``compare`` on an array output: acceptability curves, EVPI and break-even points."""

import numpy as np
import pytest
from helpers import RNG, assert_near, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.decisions.comparison import break_even

PRICES = np.array([0, 4, 8, 12, 16, 20.0])
#: Each scenario's dose and cost. The last costs more than the second for less effect.
SCENARIOS = {"none": (0, 0), "treat": (1, 10), "dominated": (0.5, 30)}


def result_of(noise, **options):
    @bio.vectorized
    def benefit(rng, effect, dose, cost):
        seen = effect + rng.normal(0, noise, len(effect))
        return {"benefit": dose * seen[:, None] * PRICES - cost, "cost": cost + 0 * effect}

    draws = {"effect": RNG(0).normal(1, 0.2, (4, 500))}
    scenarios = {x: {"dose": dose, "cost": cost} for x, (dose, cost) in SCENARIOS.items()}
    labels = {"dims": {"benefit": "price"}, "coords": {"price": PRICES}}
    return bio.simulate(
        benefit, draws, scenarios=scenarios, random_seed=shifted(1), **labels, **options
    )


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.filterwarnings("ignore::bayes_io.DegenerateDataWarning")  # at price 0, if noisy
def test_each_element_has_the_closed_form_decision(noise):
    result = result_of(noise)
    table = bio.compare(result, goal="max", var_name="benefit")
    assert table["best"].dtype == bool
    assert table["best"].idxmax("scenario").values.tolist() == table.attrs["best"]
    assert table.attrs["best"] == ["none"] * 3 + ["treat"] * 3
    near = table.sel(price=[8, 12])
    mean, sd = np.array([-2, 2]), 0.2 * np.array([8, 12])
    assert_near(near["probability_best"].sel(scenario="treat"), stats.norm.cdf(mean / sd))
    z = np.abs(mean) / sd
    assert_near(near["value_of_information"], sd * (stats.norm.pdf(z) - z * stats.norm.sf(z)))
    ratio = table["break_even"].sel(scenario="treat")
    assert_near(ratio, 10)
    assert float(ratio.sel(stat="mcse")) == pytest.approx(
        10 * np.hypot(0.2, noise / 2**0.5) / 2000**0.5, rel=0.6
    )
    assert table["break_even"].sel(scenario=["none", "dominated"]).isnull().all()
    one = bio.compare(result, goal="max", var_name="benefit", coords={"price": 12})
    for name in one:
        np.testing.assert_array_equal(table[name].sel(price=12), one[name])
    ax = bio.plot_acceptability(table)
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), table["probability_best"][1, 0])
    assert "becomes best at price" in str(bio.summary(table))
    assert bio.summary(table)["best"].tolist() == table.attrs["best"]


def test_bounds_hold_for_each_element_and_one_element_has_no_curve():
    options = {"goal": "max", "var_name": "benefit", "subject_to": {"cost": (None, 5)}}
    table = bio.compare(result_of(0), **options)
    assert table.attrs["best"] == ["none"] * 6
    with pytest.raises(ValueError, match="along one dim"):
        bio.plot_acceptability(table.sel(price=4))


def test_break_even_points_are_the_incremental_ratios_on_the_frontier():
    """Two changes lie between the same two points, and the third option is extendedly dominated."""
    effects, costs, x = (
        np.array([0, 1, 1.5, 2, 3]),
        np.array([0, 11, 19, 24, 70]),
        np.array([0, 10, 20, 50.0]),
    )
    found = break_even(x, effects[:, None] * x - costs[:, None], np.zeros((5, 5, 4)))[0]
    np.testing.assert_allclose(found, [np.nan, 11, np.nan, 13, 46])
