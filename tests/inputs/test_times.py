"""Lengths of time, in the spellings that pandas has deprecated too."""

import datetime

import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, shifted

import bayes_io as bio
from bayes_io.inputs import times

pytestmark = pytest.mark.filterwarnings("error")

SECONDS = {
    "1d": 86_400,
    "d": 86_400,
    "30.5d": 2_635_200,
    "1H": 3600,
    "2w": 1_209_600,
    "15MIN": 900,
    "15m": 900,
    "30S": 30,
    "250ms": 0.25,
    "500US": 0.0005,
    "2000NS": 0.000002,
    "1d 6H30S": 108_030,
    "2 Days": 172_800,
}


@pytest.mark.parametrize(("text", "seconds"), SECONDS.items())
def test_a_length_is_read_without_a_deprecation_warning(text, seconds):
    assert times.length("unit", text) == datetime.timedelta(seconds=seconds)
    assert times.offset("cycle_start", text) == datetime.timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["1M", "MS", "1ME", "1Y", "7"])
def test_months_and_bare_numbers_are_still_refused(text):
    with pytest.raises(ValueError, match="fixed length of time"):
        times.length("unit", text)


def test_a_block_takes_a_deprecated_unit():
    waits = pd.to_timedelta(RNG(0).uniform(60, 120, 20), "min")
    with pm.Model() as model:
        bio.inputs.distribution("wait", observed=waits, unit="1H")
    draws = bio.sample(model, check_fit=False, random_seed=shifted(0), progressbar=False)
    assert 1 < draws.posterior["wait_mean"].median() < 2
