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
    "held_out": "New responses",
    "wide": "Many inputs",
    "agreement": "Agreement with PyMC",
    "inputs": "Inputs",
    "logs": "Calendars and groups",
    "stated": "Inputs from figures",
    "sectioning": "Sectioning",
    "batching": "Batching",
}
#: These parts use ``repetitions`` as it is. The others scale it, and state their own counts.
UNSCALED = ("nested", "correlated", "qmc", "importance", "sectioning")


def run_part(name, repetitions, images):
    """One part of the page, from its heading on."""
    started = time.process_time()
    run = importlib.import_module(f"validation.{name}").run
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bio.BayesIOWarning)
        text = run(repetitions) if name == "batching" else run(repetitions, images)
    size = f"{repetitions:,} repetitions unless stated. " * (name in UNSCALED)
    seconds = time.process_time() - started
    return f"## {PARTS[name]}\n\n{text.strip()}\n\n*{size}CPU time: {seconds:,.0f} s.*\n"


def update(page, name, text):
    """Write the page with this part's new text, and its opening and other parts as they are."""
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    opening, *found = re.split(r"^(?=## )", old, flags=re.MULTILINE)
    texts = {part.partition("\n")[0][3:]: part.strip() + "\n" for part in found}
    texts[PARTS[name]] = text
    kept = [texts[heading] for heading in PARTS.values() if heading in texts]
    page.write_text(opening + "\n".join(kept), encoding="utf-8")
