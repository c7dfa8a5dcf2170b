"""Credible ends, shares, values of data and comparisons, on responses whose truth is known."""

import warnings
from functools import cache

import numpy as np
import xarray as xr
from scipy import signal, stats

import bayes_io as bio
from bayes_io.results.container import build, groups_of
from validation.common import QUIET, table
from validation.responses import RESPONSES

CHAINS, DRAWS, LEVELS = 4, 1000, [0.025, 0.975]
KINDS = ("independent", "MCMC", "weighted")
#: The lag-one correlation of MCMC draws; and the spread of the proposal for the first two inputs.
RHO, WIDER = 0.7, 1.3
SLOWEST = "Maximum of 30"
HEADINGS = ["Below", "Above", "`quantile`", "`attribute`", "`value_of_data`", "`compare`"]


def draws_of(response, kind, rng):
    """``score`` is the first input on the normal scale, which ``observe`` sees with noise."""
    z, extra = rng.normal(size=(CHAINS, DRAWS, response.size)), {}
    if kind == "MCMC":
        z[:, 1:] *= np.sqrt(1 - RHO**2)
        z = signal.lfilter([1], [1, -RHO], z, axis=1)
    if kind == "weighted":
        z[..., :2] *= WIDER
        ratio = stats.norm.logpdf(z[..., :2]) - stats.norm.logpdf(z[..., :2], scale=WIDER)
        extra = {"log_weight": ratio.sum(axis=-1)}
    x = response.inputs(z.reshape(-1, response.size)).reshape(z.shape)
    arrays = {"a": x[..., 0], "b": x[..., 1:], "score": z[..., 0], **extra}
    variables = {k: (("chain", "draw", "other")[: v.ndim], v) for k, v in arrays.items()}
    return xr.Dataset(variables, attrs={} if kind == "MCMC" else {"draw_dependence": "independent"})


def observe(rng, score, k):
    return rng.normal(score, k**-0.5)


@cache
def truth(response):
    """From a million draws. A pair that shares part of its inputs gives what that part explains."""
    rng = np.random.default_rng(0)
    size, chunks = min(response.size, 50), []  # any beyond those are idle
    for _ in range(10):
        z, other = rng.normal(size=(2, 100_000, size))
        same, seen = other.copy(), other.copy()
        same[:, 0], seen[:, 0] = z[:, 0], 0.5 * z[:, 0] + np.sqrt(0.75) * other[:, 0]
        chunks.append([response.expectation(response.inputs(x)) for x in (z, same, seen)])
    mu, same, seen = np.hstack(chunks)
    # The second scenario trades half of the output for a fixed amount, and wins above this.
    even = np.quantile(mu, 0.3)
    return {
        "sorted": np.sort(mu),
        "even": even,
        "quantile": np.quantile(mu, LEVELS),
        "attribute": max(np.cov(mu, same)[0, 1], 0) / mu.var(),
        "value_of_data": max(np.cov(mu, seen)[0, 1], 0),
        "compare": np.mean(mu <= even),
    }


def study(response, kind, rng):
    """For each function, its table and whether it warned."""
    known = truth(response)

    @bio.vectorized
    def y(rng, a, b):
        x = np.column_stack([a, b])
        return response.run(rng, x, response.expectation(x))

    def caught(work):
        with warnings.catch_warnings(record=True, action="always") as seen:
            return np.asarray(work()).reshape(-1, 4), bool(seen)

    with warnings.catch_warnings(action="ignore"):
        result = bio.simulate(
            y, draws_of(response, kind, rng), random_seed=rng, self_check=False, **QUIET
        )
    group = "proposal_predictions" if kind == "weighted" else "predictions"
    groups = groups_of(result)
    runs = groups[group]
    both = xr.concat([runs, (runs + known["even"]) / 2], "scenario").assign_coords(scenario=[0, 1])
    paired = build(groups | {group: both.transpose(..., "scenario").assign_attrs(runs.attrs)}, {})
    return {
        "quantile": caught(lambda: bio.quantile(result, LEVELS, of="expectation")["y"]),
        "attribute": caught(lambda: bio.attribute(result, inputs=["a", "b"])["y"][0]),
        "value_of_data": caught(
            lambda: bio.value_of_data(result, "score", 1, observe=observe)["y"]
        ),
        "compare": caught(lambda: bio.compare(paired, goal="min")["probability_best"][0]),
    }


def cells(response, kinds, rng):
    """A row under ``HEADINGS``, from one study with each of these kinds of draws."""
    known, studies = truth(response), [study(response, kind, rng) for kind in kinds]
    ends = np.array([found["quantile"][0][:, 0] for found in studies])
    below = np.searchsorted(known["sorted"], ends).mean(axis=0) / len(known["sorted"])
    row = [f"{below[0]:.3f}", f"{1 - below[1]:.3f}"]
    for function in studies[0]:
        tables, warned = (np.array(x) for x in zip(*(s[function] for s in studies), strict=True))
        covered = (tables[..., 2] <= known[function]) & (known[function] <= tables[..., 3])
        missed = (~covered & ~warned[:, None]).mean(axis=0).max()
        row.append(f"{missed:.3f}" + f" ({warned.mean():.2f})" * bool(warned.any()))
    return row


def run(repetitions, images):
    rng, count, rows = np.random.default_rng(1), max(1, repetitions // 5), []
    for name in RESPONSES if repetitions >= 100 else ["Linear"]:
        times = count // 5 if name == SLOWEST else count
        for kind in KINDS:
            label = name + " †" * (not RESPONSES[name].smooth)
            rows.append([label, kind, *cells(RESPONSES[name], [kind] * times, rng)])
    return "\n\n".join(
        [
            "**The regression was tuned on these responses**, with other seeds, so this panel "
            "flatters it. [New responses](held_out.md) is the fair test.",
            f"Each [response](../../validation/responses.py) is simulated {count} times (the last, "
            f"{count // 5}) at the "
            f"default size, {CHAINS * DRAWS:,} draws × 2. MCMC draws have a lag-one correlation of "
            f"{RHO}, and weighted ones a proposal {WIDER} times as wide. † marks a step or a "
            "kink. *Below* and *above* are the mean shares of the true posterior that the 95% "
            "credible interval leaves out, ideally 0.025. The other columns are the share of "
            "repetitions in which a 95% Monte Carlo interval missed with no warning, ideally 0.05, "
            "and in brackets the share with a warning. They are for the worse credible end, the "
            "first input's share, the value of one noisy look at that input, and the chance that "
            "the output beats a fixed amount at its 0.3 quantile.",
            table(["Response", "Draws", *HEADINGS], rows),
        ]
    )
