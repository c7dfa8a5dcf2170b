"""How a summary prints, and that it is a DataFrame all the same."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import gamma_draws, shifted

import bayes_io as bio
from bayes_io.reporting.text.wording import rounded


def summary(scale=1.0, shift=0.0, name="orders", size=None):
    def orders(rng, rate):
        return {name: shift + scale * rng.normal(rate, size=size)}

    return bio.summary(bio.simulate(orders, gamma_draws(200), random_seed=shifted(1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "shift"),
    [(1, 0), (1e-9, 0), (-1e5, 0), (1e13, 0), (1, 1e6), (1e-3, -1e9), (1e4, -1e9)],
)
@pytest.mark.parametrize("name", ["orders", "a_very_long_name_" * 5])
def test_all_three_intervals_print_within_100_columns_and_their_error(scale, shift, name):
    table = summary(scale, shift, name)
    text, row = repr(table), table.iloc[0]
    assert max(map(len, text.splitlines())) <= 100
    assert name in text
    number = r"-?[\d,.]+(?:e[-+]\d+)?"
    shown = np.array(re.findall(rf"({number}) to ({number})", text)).ravel()
    values = [float(x.replace(",", "")) for x in shown]
    np.testing.assert_allclose(
        values, row.iloc[2:8], rtol=0, atol=1.25 * row["mcse_mean"] + 1e-12 * abs(shift) * 5
    )
    assert f"{row['parametric_share']:.0%}" in text


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (94.8412, 0.4, "94.8"),
        (94.8412, 0.04, "94.84"),
        (12345.6, 300, "12,300"),
        (0.00123, 0.05, "0.001"),
        (-0.96, 0.3, "-1.0"),
        (4000.0, 0, "4,000"),
        (2.5e-8, 3e-10, "2.50e-08"),
        (np.nan, 1, "–"),
    ],
)
def test_no_digit_is_finer_than_the_error(value, error, text):
    assert rounded(value, error) == text


def test_it_holds_full_values_and_what_is_made_of_it_is_plain():
    table = summary()
    assert isinstance(table, pd.DataFrame)
    assert table.shape == (1, 18)
    assert table["mean"].item() != round(table["mean"].item(), 8)
    for derived in (
        table.T,
        table.round(2),
        table[["mean"]],
        table.describe(),
        pd.concat([table] * 2),
    ):
        assert type(derived) is pd.DataFrame
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    table["note"] = "mine"
    assert "mine" in repr(table)


def test_a_notebook_gets_the_same_figures_with_names_as_text():
    table = summary(name="a<b>c", size=70)
    html = table._repr_html_()
    assert "a&lt;b&gt;c[0]" in html
    assert re.search(r"[\d.]+ to [\d.]+", repr(table))[0] in html
    assert "10 more rows" in html
