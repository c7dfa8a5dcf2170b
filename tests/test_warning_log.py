import threading
import warnings

import pytest
import xarray as xr

import bayes_io as bio
from bayes_io.warning_log import WarningLog, warn, warn_stored


def test_warnings_about_several_outputs_become_one_and_repeats_are_dropped():
    with warnings.catch_warnings(record=True, action="always") as caught, WarningLog():
        for name, size in ("{a}", 0.2), ("b", 0.7):
            warn("{names} by up to {largest:.0%}.", bio.RegressionWarning, {name: size})
            warn("Braces {stay} in a plain message.", bio.FitWarning)
        warn("{names} is about nothing.", bio.ModelWarning, [])
        assert not caught
    assert [(x.category, str(x.message), x.filename) for x in caught] == [
        (bio.RegressionWarning, "'{a}', 'b' by up to 70%.", __file__),
        (bio.FitWarning, "Braces {stay} in a plain message.", __file__),
    ]


def test_a_log_passes_on_only_what_it_shows_and_stores_everything():
    with WarningLog(show=()) as outer, WarningLog(show=bio.RegressionWarning) as inner:
        warn("Shown, as a subclass.", bio.EmulatorWarning)
        warn("Held back.", bio.FitWarning)
    assert list(outer) == [("Shown, as a subclass.", bio.EmulatorWarning)]
    with WarningLog(show=()) as again:
        warn_stored(outer.store(inner.store(xr.Dataset())))
    assert list(again) == list(inner)
    assert len(list(inner)) == 2


def test_a_category_from_a_later_release_is_still_given():
    with pytest.warns(bio.BayesIOWarning, match="Take care"):
        warn_stored(xr.Dataset(attrs={"warnings": '[["LaterWarning", "Take care."]]'}))


def test_an_error_closes_the_log():
    with pytest.raises(ZeroDivisionError), WarningLog(show=()):
        _ = 1 / 0
    with pytest.warns(bio.FitWarning):
        warn("Not swallowed.", bio.FitWarning)


def test_threads_have_their_own_logs():
    def work():
        with WarningLog(show=()) as theirs:
            inside.set()
            done.wait(10)
        seen.extend(theirs)

    inside, done, seen = threading.Event(), threading.Event(), []
    with WarningLog(show=()) as ours:
        (thread := threading.Thread(target=work)).start()
        inside.wait(10)
        warn("Ours.", bio.FitWarning)
        done.set()
        thread.join()
    assert (list(ours), seen) == ([("Ours.", bio.FitWarning)], [])
