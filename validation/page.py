"""The pages of tables that docs/validation.md links to. Each part writes one."""

import importlib
import re
import time
import warnings

import bayes_io as bio

#: Each part's module and heading, in the order of docs/validation.md.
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
#: Not "validation", where the site shows the source files that the pages link to.
FOLDER = "validation-tables"


def opening(name):
    """The page's heading, and its link to the section of that name in docs/validation.md."""
    anchor = re.sub(r"[^\w -]", "", PARTS[name].lower()).replace(" ", "-")
    return (
        f"# {PARTS[name]}\n\n`python -m validation {name}` writes this page. "
        f"[Validation](../validation.md#{anchor}) has the findings, and defines the terms.\n\n"
    )


def write_part(name, repetitions, docs):
    """Run one part, and write its page and figures under the folder ``docs``. Return the page."""
    page, images = docs / FOLDER / f"{name}.md", docs / "images"
    for folder in page.parent, images:
        folder.mkdir(parents=True, exist_ok=True)
    started = time.process_time()
    run = importlib.import_module(f"validation.{name}").run
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bio.BayesIOWarning)
        text = run(repetitions) if name == "batching" else run(repetitions, images)
    footer = f"CPU time: {time.process_time() - started:,.0f} s."
    if name in UNSCALED:
        footer = f"{repetitions:,} repetitions unless stated. {footer}"
    page.write_text(f"{opening(name)}{text.strip()}\n\n*{footer}*\n", encoding="utf-8")
    return page
