"""Labels and units, in sentences, in tables and on axes."""

import re

import numpy as np
import pytest
from helpers import RNG, gamma_draws, shifted

import bayes_io as bio
from bayes_io.cli import main
from bayes_io.reporting.plots.drawing import Ticks
from bayes_io.reporting.text.units import Unit

LABELS = {"cst": "the total cost", "lt": "a late finish", "rate": "the workload", "n": "crews"}


@pytest.fixture(scope="module")
def result():
    def project(rng, rate, n):
        return {"cst": 1e6 * n + 1e5 * rng.normal(rate), "lt": rng.poisson(rate) > 6 * n}

    scenarios = {n: {"n": n} for n in (1, 2, 3)}
    return bio.simulate(project, gamma_draws(300), scenarios=scenarios, random_seed=shifted(1))


@pytest.mark.parametrize(
    ("unit", "value", "error", "text"),
    [
        ("£", 152_340, 90, "£152k"),
        ("£k", 152.34, 0.09, "£152k"),
        ("USD", -2_460_000, 3000, "-$2.46M"),
        ("£", 2228.24, 0.3, "£2,228"),
        ("€ a day", 12.5, 0.2, "€12.50 a day"),
        ("%", 0.1234, 0.002, "12.3%"),
        ("%", 0.9996, 0.003, "99.96%"),
        ("weeks", 1, 0, "1 week"),
        ("/hour", 3.26, 0.1, "3.3/hour"),
    ],
)
def test_a_number_in_its_unit(unit, value, error, text):
    assert Unit.read(unit, is_fraction=True).write(value, error, 2) == text


def test_money_reads_back_as_its_value_at_any_size():
    rng, sizes = RNG(0), {"": 1, "k": 1e3, "M": 1e6, "bn": 1e9, "tn": 1e12}
    for value in 10 ** rng.uniform(-1, 14, 500):
        text = Unit("£").write(value, value * 10 ** rng.uniform(-6, -2.5), 2)
        digits, letters = re.fullmatch(r"£([\d,.]+)(\D*)", text).groups()
        assert float(digits.replace(",", "")) * sizes[letters] == pytest.approx(
            value, rel=0.006, abs=0.5 * (value >= 20)
        )


def test_ticks_are_distinct_and_need_no_factor():
    assert Ticks(Unit("£")).format_ticks([0, 5e5, 1e6]) == ["£0", "£0.5M", "£1.0M"]
    assert Ticks(Unit()).format_ticks([2024, 2025]) == ["2024", "2025"]
    rng = RNG(0)
    for size, step in 10.0 ** rng.integers([-3, -4], [12, 0], (200, 2)):
        texts = Ticks(Unit()).format_ticks(size * (1 + step * np.arange(5)))
        assert len(set(texts)) == 5
        assert not any("e" in x for x in texts)


@pytest.mark.slow
def test_no_code_name_is_left_in_a_sentence_a_table_or_a_plot(result, read, tmp_path, monkeypatch):
    options = {"goal": {"cst": "min"}, "subject_to": {"lt": (None, 0.45)}}
    options |= {"labels": LABELS, "units": {"cst": "£"}}
    answer, page = read(result, **options)
    assert answer.startswith(
        "Choose “crews = 2”: it has the lowest expected total cost of those that keep the chance "
        "of a late finish at most 45%. It beats the next best, “crews = 3”, by £1"
    )
    monkeypatch.undo()
    texts = []

    def gather(figure, *args, **kwargs):
        figure.draw_without_rendering()
        texts.extend(x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text")))

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", gather)
    bio.report(result, tmp_path / "r.html", **options)
    assert {"Total cost", "Crews", "Chance of a late finish", "Target"} <= set(texts)
    shown = " ".join([page.partition("How far to trust it")[0], *texts])
    assert not re.search(r"\b(cst|lt|rate|n)\b|\de\d", shown)


def test_labels_stay_text(result, read, tmp_path):
    label = "<img src=x onerror=alert(1)> $a_$"
    assert label in read(result, labels={"cst": label}, units={"cst": "</td>"})[0]
    assert "<img src=x" not in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"cost": "cost"}}, "labels names 'cost', which is no output"),
        ({"units": ["£"]}, "units must be a dict"),
        ({"baseline": 9}, "baseline must be one of the scenarios"),
        ({"coords": {"hour": 1}}, "coords picks one element"),
    ],
)
def test_bad_words_are_refused(result, read, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(result, **options)


@pytest.mark.slow
def test_a_study_file_keeps_its_words_in_the_result_and_flags_override_them(read, tmp_path):
    (study := tmp_path / "study.py").write_text(
        "import pymc as pm\n"
        "LABELS, UNITS = {'y': 'the delay'}, {'y': 'days'}\n"
        "def build_model():\n"
        "    with pm.Model() as model:\n"
        "        pm.Normal('x', 50)\n"
        "    return model\n"
        "def simulator(rng, x):\n"
        "    return {'y': rng.normal(x)}\n"
    )
    assert main(["run", str(study), "--draws", "200", "--output", str(tmp_path / "r.nc")]) == 0
    assert main(["report", str(tmp_path / "r.nc")]) == 0
    assert re.match(r"The forecast of the delay is \S+ days", read()[0])
    flags = ["--units", "y=hours", "--percentiles", "80"]
    assert main(["report", str(tmp_path / "r.nc"), *flags]) == 0
    assert re.search(r"the delay is \S+ hours.* 80% that it is at most \S+ hours", read()[0])
