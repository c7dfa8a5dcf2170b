"""What ``report`` returns is a path, which a notebook shows as the page."""

import html
import pickle
import re
from pathlib import Path

from helpers import gamma_draws, shifted

import bayes_io as bio


def test_the_path_shows_the_page_and_is_otherwise_plain(tmp_path):
    result = bio.simulate(lambda rng, rate: rng.normal(rate), gamma_draws(), random_seed=shifted(1))
    plain = tmp_path / "a&b.html"
    path = bio.report(result, plain, title='Costs "now" <b>& later</b>')
    frame = re.fullmatch(
        r'<iframe sandbox="allow-scripts"[^<>]* srcdoc="([^"<>]*)"></iframe>', path._repr_html_()
    )
    assert html.unescape(frame[1]) == plain.read_text("utf-8")
    assert "<b>& later" not in html.unescape(frame[1])
    assert isinstance(path, Path)
    assert (path, hash(path), repr(path), str(path)) == (
        plain,
        hash(plain),
        repr(plain),
        str(plain),
    )
    copied = pickle.loads(pickle.dumps(path))
    assert (copied, type(copied)) == (plain, type(plain))
    for derived in path.parent, path.with_suffix(".nc"), path / "x", next(path.parent.iterdir()):
        assert not hasattr(derived, "_repr_html_")
    path.unlink()
    assert path._repr_html_() is None
