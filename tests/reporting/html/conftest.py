import html
import re

import pytest

import bayes_io as bio
from bayes_io.reporting.html.page import Page


@pytest.fixture
def read(tmp_path, monkeypatch):
    """A report's answer and its whole text. Plots are left out, as they take most of the time.

    Cells are set apart by " | ", and each row ends with " ¶".
    """
    monkeypatch.setattr(Page, "draw", lambda *args, **kwargs: None)

    def text(result=None, **options):
        if result is not None:
            bio.report(result, tmp_path / "r.html", **options)
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        page = re.sub(r"(?s)<(style|script).*?</\1>", "", page)
        page = re.sub("</t[dh]><t[dh]", " | <td", page).replace("</tr>", " ¶")
        parts = re.search(r'(?s)<div class="answer">(.*?)</div>', page)[1], page
        return [" ".join(html.unescape(re.sub("<[^>]+>", " ", x)).split()) for x in parts]

    return text
