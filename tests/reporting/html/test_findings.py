"""A report's statements, against the runs themselves and against each other."""

import re
import warnings

import numpy as np
import pytest
from helpers import RNG, shifted
from scipy import stats

import bayes_io as bio

pytestmark = pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")
NUMBER = r"-?[\d,]*\.?\d+"


def random_study(rng):
    """Ties, near ties, constant and noise-free outputs, and bounds that none or all meet."""
    count = rng.choice([1, 2, 3, 5, 9, 14, 60, 200], p=[0.1, 0.2, 0.2, 0.2, 0.1, 0.1, 0.06, 0.04])
    levels = rng.choice([0, 0.01, 1, 10]) * rng.integers(0, count + 1, count)
    slopes = rng.choice([0, 1]) + rng.choice([0, 0, 1]) * rng.normal(size=count)
    caps, noise = rng.choice([0.5, 1.5, 99], count), rng.choice([0, 0.3, 3])
    risks, paired = rng.uniform(-1, 2, count), rng.random() < 0.6

    @bio.vectorized
    def system(rng, x, y, size):
        i = size - 1000
        shocks = rng.normal(size=(count + 1, len(x)))
        return {
            "cost": 50
            + levels[i]
            + slopes[i] * np.minimum(x, caps[i])
            + noise * shocks[i * (not paired)],
            "late": y + noise * shocks[-1] > risks[i],
            "fee": np.full(len(x), 7.0),
            "size": np.full(len(x), size),
        }

    draws = dict(zip("xy", rng.normal(size=(2, 2, rng.choice([25, 150]))), strict=True))
    scenarios = {f"s{i}": {"size": 1000 + i} for i in range(count)}
    settings = {"scenarios": scenarios} if count > 1 else {"constants": {"size": 1000}}
    options = {}
    if count > 1 and rng.random() < 0.7:
        options["goal"] = {"cost": rng.choice(["min", "max"]).item()}
        if rng.random() < 0.6:
            options["subject_to"] = {"late": (None, rng.choice([-0.1, 0.2, 0.5, 1]).item())}
    if count > 1 and rng.random() < 0.4:
        options["baseline"] = f"s{rng.integers(count)}"
    return bio.simulate(system, draws, random_seed=rng, **settings), options


def assert_rounds_to(text, value):
    digits = text.replace(",", "")
    place = 10.0 ** -len(digits.partition(".")[2])
    place *= 10 ** (len(digits) - len(digits.rstrip("0"))) if "." not in digits else 1
    assert abs(float(digits) - value) <= 0.5001 * place, (text, value)


def check_choice(answer, page, runs, options):
    sign = 1 if options["goal"]["cost"] == "min" else -1
    cost, late = (runs[x].mean(axis=(0, 1, 2)) for x in ("cost", "late"))
    met = late <= options.get("subject_to", {"late": (None, 1)})["late"][1] + 1e-12
    table = re.search(r"comes first\..*?¶(.*?)(What (drives|changes)|How far)", page)[1]
    rows = [(int(i), cells) for i, cells in re.findall(r"\bs(\d+) \|(.*?)¶", table)]
    assert sorted(i for i, _ in rows) == list(range(len(cost)))
    for i, cells in rows:
        assert_rounds_to(cells.split()[0], cost[i])
        assert ("✗" in cells) == (not met[i])
    shown = [int(i) for i in re.findall(r"\bs(\d+) \|", table.partition("The other")[0])]
    assert len(shown) <= 10
    assert list(met[shown]) == sorted(met[shown], reverse=True)
    assert (np.diff(sign * cost[shown][met[shown]]) >= -1e-9).all()
    lead = answer.partition(". ")[0]
    is_open = "too close to call" in lead
    assert is_open == ("may settle the choice" in answer) == ("More runs may settle" in page)
    assert is_open or "too close to call" not in table
    if not met.any():
        assert lead.startswith("No scenario keeps") or is_open
        assert not re.search("Choose|the best", answer + table)
        return
    named = [int(i) for i in re.findall(r"“s(\d+)”", lead)]
    least = (sign * cost[met]).min()
    assert named[0] == shown[0]
    assert all(met[i] and sign * cost[i] == pytest.approx(least, abs=1e-8) for i in named)
    assert lead.startswith("Choose") == (not is_open and " tie for " not in lead)
    if lead.startswith("Choose"):
        assert np.isclose(sign * cost[met], least, rtol=0, atol=1e-10).sum() == 1
    if gap := re.search(rf"next best, “s(\d+)”, by ({NUMBER})", answer):
        assert_rounds_to(gap[2], abs(cost[int(gap[1])] - cost[named[0]]))
    if "In no run did another" in answer:
        assert (sign * (runs["cost"] - runs["cost"][..., named[:1]]) >= 0).all()


def check_changes(answer, page, runs):
    cost = runs["cost"]
    base = re.search(r"[Aa]gainst “s(\d+)”", page)
    for i, sentence in re.findall(r"“s(\d+)” ((?:almost|raises|cuts).*?)\.(?= |$)", answer):
        pattern = rf"(almost certainly )?(raises|cuts) “cost” from ({NUMBER}) to ({NUMBER})"
        if said := re.search(pattern, sentence):
            before, after = cost[..., int(base[1])], cost[..., int(i)]
            assert (said[2] == "raises") == (after.mean() > before.mean())
            assert said[3] != said[4]
            assert_rounds_to(said[3], before.mean())
            assert_rounds_to(said[4], after.mean())
            assert not said[1] or (after == before).all(axis=2).mean() < 0.02
    pattern = r"s(\d+) \| cost \| [^¶]*\| (higher|lower) in (\d+)% of the runs"
    for i, way, share in re.findall(pattern, page):
        steps = (cost[..., int(i)] - cost[..., int(base[1])]) * (1 if way == "higher" else -1)
        assert_rounds_to(share + ".", 100 * (steps > 1e-8).mean())
    for names in re.findall(r"No scenario changes ([^.]*)\.", page):
        for name in re.findall(r"“(cost|late)”", names) if "own error" not in names else ():
            assert (runs[name] == runs[name][..., :1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(4))
def test_no_sentence_is_at_odds_with_the_runs_or_with_another(batch, read):
    rng = RNG(batch)
    for _ in range(12):
        result, options = random_study(rng)
        with warnings.catch_warnings(action="error"):
            answer, page = read(result, **options)
        runs = {name: x.values * 1.0 for name, x in result.predictions.data_vars.items()}
        body = page.partition("To reproduce it")[0]
        assert not re.findall(r".{60}(?:\bnan\b|\binf\b|\| – |\de[+-]0|range 0% to 100%)", body)
        assert not re.search("(raises|cuts|forecast of) “(size|fee)” from", body)
        if "More runs would add little" in body:
            assert not re.search("[Uu]se more (runs|draws)|make more runs|too close to call", body)
        if "goal" in options:
            check_choice(answer, body, runs, options)
        if "scenario" in result.predictions.dims:
            check_changes(answer, body, runs)


def test_a_change_in_a_few_draws_is_not_called_certain(read):
    draws = {"task": RNG(0).triangular(10, 14, 20, (4, 500))}
    scenarios = {"planned": {"cap": 99}, "capped": {"cap": 18}}
    result = bio.simulate(lambda rng, task, cap: min(task, cap), draws, scenarios=scenarios)
    answer, page = read(result)
    assert f"lower in {(draws['task'] > 18).mean():.0%} of the runs, and never higher" in answer
    assert not re.search("almost certainly|over 99%", page)


def test_a_mean_on_its_bound_leaves_the_choice_open(read):
    draws = {"weeks": stats.norm.ppf(RNG(0).permutation(np.arange(0.5, 2000) / 2000))[None]}
    scenarios = {"planned": {"rush": 0}, "rushed": {"rush": 1}}

    def project(rng, weeks, rush):
        return {"cost": weeks + rush, "late": weeks - rush > stats.norm.ppf(0.801)}

    result = bio.simulate(project, draws, scenarios=scenarios)
    answer, page = read(result, goal={"cost": "min"}, subject_to={"late": (None, 0.2)})
    assert answer.startswith("The choice is too close to call, but “planned” leads so far.")
    assert answer.endswith("make more runs, which may settle the choice.")
    assert not re.search("Choose|would add little|0% to 100%", page)


def test_the_leading_inputs_and_their_worth_match_closed_forms(read):
    """The gain's variance splits 9 : 4 : 0, and an input with sd s is worth s × L(1 / s)."""
    draws = dict(zip(["price", "volume", "colour"], RNG(0).normal(size=(3, 4, 1000)), strict=True))

    def gain(rng, price, volume, colour, go):
        return go * (1 + 3 * price + 2 * volume)

    result = bio.simulate(gain, draws, scenarios={"wait": {"go": 0}, "launch": {"go": 1}})
    answer, page = read(result, goal="max")
    assert "find out more about “price”: knowing it before choosing would be worth" in answer
    for name, sd in ("price", 3), ("volume", 2):
        share, worth = map(float, re.search(rf"{name} \| (\d+)% \| ({NUMBER})", page).groups())
        assert share == pytest.approx(100 * sd**2 / 13, abs=5)
        assert worth == pytest.approx(sd * stats.norm.pdf(1 / sd) - stats.norm.sf(1 / sd), abs=0.12)
    assert "colour | small | little or nothing" in page
    best = int(re.search(r"truly the best is (\d+)%", answer)[1])
    assert best == pytest.approx(100 * stats.norm.cdf(13**-0.5), abs=4)


def test_percentiles_are_those_of_the_outcome(read):
    draws = {"task": RNG(0).gamma(9, 3, (4, 500))}
    result = bio.simulate(lambda rng, task: {"finish": task}, draws)
    answer, page = read(result, percentiles=[50, 85], units={"finish": "weeks"})
    found = re.search(rf"P50 \| P85 ¶ finish \| ({NUMBER}) weeks \| ({NUMBER}) weeks", page)
    assert list(map(float, found.groups())) == pytest.approx(
        np.quantile(draws["task"], [0.5, 0.85]), abs=0.1
    )
    assert f"85% that it is at most {found[2]} weeks" in answer


@pytest.mark.slow
def test_a_choice_along_an_axis_changes_at_the_ratio_of_cost_to_effect(read):
    draws, pay = {"effect": RNG(0).normal(0.5, 0.1, (4, 250))}, np.arange(0, 50_001, 5000)
    result = bio.simulate(
        lambda rng, effect, new: {"benefit": new * (pay * effect - 11_000)},
        draws,
        scenarios={"old": {"new": 0}, "new": {"new": 1}},
        dims={"benefit": "pay"},
        coords={"pay": pay},
    )
    answer, _ = read(result, goal="max", units={"pay": "£", "benefit": "£"})
    turn = re.search(r"“old” from £0 to about £(\S+)k and “new” from about £\1k to £50k", answer)
    assert float(turn[1]) == pytest.approx(11 / draws["effect"].mean(), abs=0.06)
    assert read(result, goal={"benefit": "max"}, coords={"pay": 5000})[0].startswith("Choose “old”")


@pytest.mark.slow
def test_among_many_scenarios_the_winner_and_the_baseline_are_shown_and_plotted(
    read, tmp_path, monkeypatch
):
    draws = {"x": RNG(0).normal(size=(2, 100))}
    scenarios = {n: {"n": n} for n in range(100)}
    cost = bio.vectorized(lambda rng, x, n: {"cost": (n - 77) ** 2 + x})
    result = bio.simulate(cost, draws, scenarios=scenarios, random_seed=shifted(1))
    page = read(result, goal="min", baseline=3)[1]
    shown = re.findall(r"n = (\d+) \|", page.partition("The other 92 scenarios")[0])
    assert (len(shown), shown[0], shown[-1]) == (8, "77", "3")
    monkeypatch.undo()
    stars = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig",
        lambda figure, *args, **kwargs: stars.extend(
            line.get_xdata()[0] for line in figure.axes[0].lines if line.get_label() == "Best"
        ),
    )
    bio.report(result, tmp_path / "r.html", goal="min", baseline=3)
    assert stars == [77]
