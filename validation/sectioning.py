"""Table 1 of Glynn and Lam (2018), and the interval that ignores input uncertainty."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from validation.common import QUIET, folded, image, load_model, score, table

TRUTH = {"wait": 1.531, "queue_length": 0.542}
SECTIONS = range(2, 21)
BUDGET = 100
#: Coverage and full length for 2 to 20 sections.
# fmt: off
PUBLISHED = {
    "wait": (
        [.940, .943, .928, .949, .930, .941, .942, .936, .953, .947,
         .971, .947, .947, .945, .924, .936, .928, .915, .922],
        [10.024, 3.995, 3.034, 2.745, 2.558, 2.553, 2.451, 2.423, 2.430, 2.362,
         2.465, 2.513, 2.397, 2.551, 2.429, 2.628, 2.512, 2.454, 2.398],
    ),
    "queue_length": (
        [.936, .947, .946, .952, .945, .941, .960, .939, .949, .950,
         .963, .943, .949, .936, .928, .918, .908, .900, .900],
        [3.704, 1.485, 1.136, 1.046, 1.011, .973, .995, .980, .973, .989,
         1.019, 1.098, 1.006, 1.122, 1.080, 1.164, 1.153, 1.100, 1.080],
    ),
}
# fmt: on


def usual_interval(rng, queue, gaps, services):
    """Student's t over runs that all take the data as the truth."""
    runs = [queue.resampler(rng, gaps, services, **queue.CONSTANTS) for _ in range(BUDGET)]
    tables = {}
    for name in TRUTH:
        values = np.array([run[name] for run in runs])
        mean, error = values.mean(), values.std(ddof=1) / np.sqrt(BUDGET)
        tables[name] = [mean, error, *stats.t.interval(0.95, BUDGET - 1, mean, error)]
    return tables


def scored(tables):
    return {name: score([np.array(t[name]) for t in tables], TRUTH[name]) for name in TRUTH}


def plot(scores, usual):
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True)
    for (top, bottom), (name, (coverage, length)) in zip(axes.T, PUBLISHED.items(), strict=True):
        top.axhline(0.95, color="grey", linewidth=1)
        top.plot(SECTIONS, [s[name].coverage for s in scores], "o-", label="bayes_io")
        top.plot(SECTIONS, coverage, "x--", label="published")
        top.axhline(usual[name].coverage, color="C3", ls=":", label="input uncertainty ignored")
        top.set(title=name.replace("_", " "), ylabel="coverage of the 95% interval", ylim=(0.3, 1))
        bottom.plot(SECTIONS, [2 * s[name].half_width for s in scores], "o-")
        bottom.plot(SECTIONS, length, "x--")
        bottom.set(xlabel="sections", ylabel="mean length", xticks=SECTIONS[::2], ylim=(0, None))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def cells(value):
    return [f"{x:.3f}" for x in (value.coverage, 2 * value.half_width, value.rmse, value.bias)]


def run(repetitions, images):
    rng, queue = np.random.default_rng(1), load_model("single_server")
    datasets = rng.exponential([[1], [1 / 1.2]], size=(repetitions, 2, 100))
    usual = scored([usual_interval(rng, queue, *data) for data in datasets])
    options = {"budget": BUDGET, "random_seed": rng, **QUIET}
    scores = [
        scored([queue.by_sectioning(*data, sections=k, **options) for data in datasets])
        for k in SECTIONS
    ]
    headings = ["Sections", "Coverage", "Length", "RMSE", "Bias", "Paper: coverage, length"]
    tables = {}
    for name, published in PUBLISHED.items():
        rows = [
            [k, *cells(ours[name]), f"{coverage:.3f}, {length:.3f}"]
            for k, ours, coverage, length in zip(SECTIONS, scores, *published, strict=True)
        ]
        tables[name] = table(headings, [["Usual interval", *cells(usual[name]), ""], *rows])
    parts = [
        "Glynn and Lam (2018) give 95% confidence intervals for a "
        "[queue](../../models/single_server.py), "
        "from 100 observations of each input and 100 runs. Every row uses the same data sets. The "
        "usual interval takes the data as the truth, and covers far too seldom. Lengths are full "
        "lengths, as in the paper. Bias grows as the sections shrink.",
        image(plot(scores, usual), images, "sectioning", "Coverage and length against sections"),
        f"The mean wait of the first 20 customers, whose true value is {TRUTH['wait']}:",
        tables["wait"],
        "**The paper's error.** It gives the mean number waiting over [0, 5] as 0.63. Simulation "
        f"gives {TRUTH['queue_length']}, and neither counting the customer in service (1.090) nor "
        "starting with an arrival (0.747) gives the paper's figure. So its lengths for this "
        "output need not match ours.",
        folded("The mean number waiting", tables["queue_length"]),
    ]
    return "\n\n".join(parts)
