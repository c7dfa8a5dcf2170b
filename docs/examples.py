"""Run the manual's examples, and store or check what they print and draw.

    python -m docs.examples [PAGE ...]            refresh the stored output
    python -m docs.examples --check [PAGE ...]    fail if it is stale

Cog does the rewriting. These two lines run the page's ``python`` and ``sh`` blocks since the last
such pair, and their output is stored between them. A block marked ``notest`` is not run.

    <!-- [[[cog run() ]]] -->
    <!-- [[[end]]] -->

See ``Page.run`` for figures and warnings. Each page runs in an empty folder with copies of
``models/`` and of the files in ``docs/data/``.
"""

import argparse
import contextlib
import difflib
import html
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cogapp import Cog
from matplotlib.collections import PathCollection
from PIL import Image, PngImagePlugin

from bayes_io import BayesIOWarning, cli

ROOT = Path(__file__).resolve().parent.parent
_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?%?)")


def pages():
    every = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    return [page for page in every if "[[[cog run(" in page.read_text(encoding="utf-8")]


def agree(stored, fresh, slack=2):
    """Return whether two texts differ only in spacing, and by ``slack`` in numbers' last digits."""
    old, new = _NUMBER.split(stored), _NUMBER.split(fresh)
    if [x.split() for x in old[::2]] != [x.split() for x in new[::2]]:
        return False
    if slack is None:
        return True
    for pair in zip(old[1::2], new[1::2], strict=True):
        digits = [x.replace(",", "").removesuffix("%") for x in pair]
        unit = 10.0 ** -min(len(x.partition(".")[2]) for x in digits)
        if "." in digits[0] and float(digits[0]):  # a decimal counts to three significant figures
            unit = max(unit, 10 ** (np.log10(abs(float(digits[0]))) // 1 - 2))
        is_label = max(map(len, pair)) == 1  # a lone digit, such as the number of staff chosen
        if abs(float(digits[0]) - float(digits[1])) > (0 if is_label else 1.001 * slack * unit):
            return False
    return True


def describe(figure):
    """Return a figure's words, limits and shapes as text, which no font or renderer changes."""
    lines = []
    for ax in figure.axes:
        texts = [*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else [])]
        lines += [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *(x.get_text() for x in texts)]
        for low, high in ax.get_xlim(), ax.get_ylim():
            places = max(0, 1 - int(np.log10(abs(high - low)) // 1))
            lines.append(f"{low:.{places}f} to {high:.{places}f}")
        for artist in *ax.lines, *ax.patches, *ax.collections:
            if isinstance(artist, PathCollection):
                points = artist.get_offset_transform().transform(artist.get_offsets())
            else:
                paths = artist.get_paths() if artist in ax.collections else [artist.get_path()]
                vertices = np.vstack([np.empty((0, 2)), *(path.vertices for path in paths)])
                points = artist.get_transform().transform(vertices)
            points = ax.transAxes.inverted().transform(points)
            if len(points := points[np.isfinite(points).all(axis=1)]):
                # As fractions of the axes: the extent, and the centre of each quarter of points.
                parts = np.array_split(points, min(4, len(points)))
                marks = [points.min(axis=0), points.max(axis=0), *(x.mean(axis=0) for x in parts)]
                lines.append(" ".join(f"{x:.2f}" for x in np.ravel(marks)))
    return "\n".join(lines)


def _picture(figure):
    figure.savefig(buffer := io.BytesIO(), dpi=110)
    return Image.open(buffer)


def _screenshot(report):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 820, "height": 700})
        tab.goto(report.resolve().as_uri())
        end = tab.locator("table:visible, img:visible").first.bounding_box()
        top = {"x": 0, "y": 0, "width": 820, "height": end["y"] + end["height"] + 16}
        return Image.open(io.BytesIO(tab.screenshot(clip=top, full_page=True)))


def _opening_words(report):
    body = report.read_text(encoding="utf-8").partition("<body")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split()[:150])


def _shell(line):
    words = shlex.split(line, comments=True)
    if words[0] == "node":
        subprocess.run(words, check=True)
        return
    if words[0] != "bayes-io":
        raise ValueError(f"Only bayes-io and node commands are run. Mark this block notest: {line}")
    with contextlib.redirect_stderr(notes := io.StringIO()):
        status = cli.main(words[1:])  # in this process, which has already imported PyMC
    if status or "Note (" in notes.getvalue():
        raise RuntimeError(f"{line}\n{notes.getvalue()}")


class Page:
    """One run of a page's examples. ``stale`` lists what differs from the stored output."""

    def __init__(self, path, images=ROOT / "docs" / "images", write=False):
        self.path, self.images, self.write = Path(path).resolve(), images, write
        self.text = self.path.read_text(encoding="utf-8")
        self.namespace, self.line, self.stale = {"__name__": "manual"}, 0, []
        self.cog = Cog()

    def process(self):
        plt.switch_backend("agg")
        fresh = io.StringIO()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(ROOT / "docs" / "data", ".", dirs_exist_ok=True)
            shutil.copytree(ROOT / "models", "models")
            plt.close("all")
            try:
                self.cog.process_file(
                    io.StringIO(self.text), fresh, str(self.path), {"run": self.run}
                )
            finally:
                plt.close("all")
        if self.write:
            self.path.write_text(fresh.getvalue(), encoding="utf-8")
        return self.stale

    def run(self, image=None, alt="", *, report=None, warns=False, slack=2):
        """Run the blocks above the marker.

        ``image`` names the figure that they draw or, with ``report``, a screenshot of that HTML
        file. A warning is an error unless ``warns``. ``slack`` is as in ``agree``: raise it where
        another processor may take other steps, as in MCMC or the emulator's choice of draws.
        None compares only the words, for a search that may end at other settings.
        """
        cog = self.cog.cogmodule
        above = "\n".join(self.text.split("\n")[self.line : cog.firstLineNum])
        self.line = cog.firstLineNum
        printed = self._execute(above, warns)
        parts = [f"```text\n{printed}\n```"] if printed else []
        if len(plt.get_fignums()) != bool(image and not report):
            raise RuntimeError("Draw one figure for each run() that names an image, and no other.")
        if image:
            path = self.images / f"{image}.png"
            if report:
                self._store(path, _opening_words(Path(report)), slack, _screenshot, Path(report))
            else:
                self._store(path, describe(plt.gcf()), slack, _picture, plt.gcf())
                plt.close()
            parts.append(f"![{alt}]({Path(os.path.relpath(path, self.path.parent)).as_posix()})")
        output = "".join(f"\n{part}\n" for part in parts) + "\n" * bool(parts)
        if not agree(cog.previous, output, slack):
            diff = difflib.unified_diff(
                cog.previous.split("\n"), output.split("\n"), "stored", "fresh", lineterm=""
            )
            self.stale.append("\n".join([f"The output at line {self.line} is stale.", *diff]))
        cog.out(output)

    def _execute(self, markdown, warns):
        def show(message, category, *_):
            if issubclass(category, BayesIOWarning):
                print(textwrap.fill(f"{category.__name__}: {message}", 100))

        with warnings.catch_warnings(), contextlib.redirect_stdout(printed := io.StringIO()):
            warnings.simplefilter("always" if warns else "error", BayesIOWarning)
            warnings.showwarning = show
            for language, code in _BLOCK.findall(markdown):
                if language == "python":
                    exec(compile(code, f"<{self.path.name}>", "exec"), self.namespace)
                else:
                    for line in code.replace("\\\n", "").splitlines():
                        _shell(line)
        return "\n".join(line.rstrip() for line in printed.getvalue().split("\n")).strip("\n")

    def _store(self, path, description, slack, render, source):
        """Keep the description inside the PNG file, to be compared in place of its pixels."""
        if not path.exists():
            self.stale.append(f"{path.name} is missing.")
        else:
            with Image.open(path) as stored:
                if not agree(stored.info.get("Description", ""), description, slack):
                    self.stale.append(f"{path.name} is stale.")
        if self.write:
            (info := PngImagePlugin.PngInfo()).add_itxt("Description", description, zip=True)
            small = render(source).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            small.save(path, pnginfo=info, optimize=True)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pages", nargs="*", type=Path, help="(default: all)")
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if stale")
    args = parser.parse_args(argv)
    failed = []
    for path in args.pages or pages():
        name, start = os.path.relpath(path), time.perf_counter()
        try:
            stale = Page(path, write=not args.check).process()
            problems = stale if args.check else []
        except Exception as error:  # go on, so that one run reports every page
            problems = [f"{type(error).__name__}: {error}"]
        print(f"{name} ({time.perf_counter() - start:.0f} s)", *problems, sep="\n", flush=True)
        failed += [name] * bool(problems)
    if failed:
        print(f'Mend these or, if the change is meant: make examples PAGES="{" ".join(failed)}"')
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
