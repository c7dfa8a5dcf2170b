"""The parts of docs/validation.md, and how they are put together."""

import importlib
import re
import time
import warnings

import bayes_io as bio

#: Each part's module and heading, in the page's order.
PARTS = {
    "nested": "Nested simulation",
    "correlated": "Correlated draws",
    "qmc": "Quasi-Monte Carlo",
    "decisions": "Running to a precision",
    "information": "Choices, and the value of information",
    "importance": "Importance sampling",
    "expectations": "Skewed and kinked outputs",
    "emulation": "Emulation",
    "agreement": "Agreement with PyMC",
    "inputs": "Inputs",
    "sectioning": "Sectioning",
    "batching": "Batching",
}
INTRODUCTION = """# Validation

The experiments of the [papers behind bayes_io](methods.md), and further checks, run through its
public interface. `make reproduce` writes this page; `python -m validation sectioning` reruns one
part and keeps the rest, and `--repetitions` sets the size.

Coverage is the share of repetitions whose interval held the true value, whether or not a warning
came with it. With 1,000 repetitions its standard error is 0.007 near 0.95, and 0.009 near 0.90.
Half-widths are means over the repetitions. RMSE and bias are those of the point estimate.
"""


def run_part(name, repetitions, images):
    """One part of the page, from its heading on."""
    started, cpu = time.perf_counter(), time.process_time()
    run = importlib.import_module(f"validation.{name}").run
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bio.BayesIOWarning)
        text = run(repetitions) if name == "batching" else run(repetitions, images)
    return (
        f"## {PARTS[name]}\n\n{text.strip()}\n\n*{repetitions:,} repetitions, in "
        f"{time.process_time() - cpu:.0f} s of CPU time and {time.perf_counter() - started:.0f} s "
        "on the clock.*\n"
    )


def update(page, name, text):
    """Write the page with this part's new text, and the others' as it stands."""
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    found = re.split(r"^(?=## )", old, flags=re.MULTILINE)[1:]
    texts = {part.partition("\n")[0][3:]: part.strip() + "\n" for part in found}
    texts[PARTS[name]] = text
    kept = [texts[heading] for heading in PARTS.values() if heading in texts]
    page.write_text("\n".join([INTRODUCTION, *kept]), encoding="utf-8")
