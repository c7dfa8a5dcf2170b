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
        table * 100,
        table.isna(),
        table.round({"mean": 1}),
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


@pytest.fixture(scope="module", params=["result", "decision"])
def table(request):
    result = bio.simulate(
        lambda rng, rate, extra: {"orders": extra * rng.normal(rate)},
        gamma_draws(200),
        scenarios={"a<b": {"extra": 1}, "more": {"extra": 2}, "most": {"extra": 3}},
        replications=8,
        random_seed=shifted(1),
    )
    return bio.summary(result if request.param == "result" else bio.compare(result, goal="max"))


@pytest.mark.parametrize(
    ("select", "rows"),
    [
        (lambda x: x.head(2), [0, 1]),
        (lambda x: x.tail(1), [2]),
        (lambda x: x.iloc[[2, 0]], [2, 0]),
        (lambda x: x.loc[x.index[1:]], [1, 2]),
        (lambda x: x[x.iloc[:, 0] > x.iloc[0, 0]], [1, 2]),
        (lambda x: x.sort_values(x.columns[0], ascending=False).head(2), [2, 1]),
        (lambda x: x.sort_index(ascending=False).copy(), [2, 1, 0]),
    ],
)
def test_rows_that_are_selected_or_sorted_print_as_they_did(table, select, rows):
    part, lines = select(table), [line.split() for line in repr(table).splitlines()]
    expected = [*lines[:2], *(lines[2 + i] for i in rows), *lines[5:]]
    assert [line.split() for line in repr(part).splitlines()] == expected
    assert part._repr_html_().count("<td>") == table._repr_html_().count("<td>") * len(rows) / 3
    np.testing.assert_array_equal(part, table.to_numpy()[rows])


@pytest.mark.parametrize("decimals", [0, 1, 5])
def test_rounding_prints_the_decimals_that_were_asked_for(table, decimals):
    before, shown = repr(table), table.round(decimals).head(1)
    values = table.to_numpy()[0].round(decimals)
    np.testing.assert_array_equal(shown.iloc[0], values)
    mean, _, lower, upper = (f"{x:z,.{decimals}f}" for x in values[:4])
    assert f"<td>{mean}</td> <td>{lower} to {upper}</td>" in " ".join(shown._repr_html_().split())
    assert f"{mean} {lower} to {upper}" in " ".join(repr(shown).split())
    assert repr(table) == before
