"""What the plots share: colours, axes, labels and legends."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, SKY, ORANGE, RED, BLACK = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#111111"
SERIES = (BLUE, ORANGE, "#009E73", "#CC79A7", RED, SKY)
#: Colour and line width of each kind of interval, widest interval first.
INTERVALS = {"prediction": (SKY, 3), "credible": (BLUE, 7), "Monte Carlo": (BLACK, 13)}
#: No more rows than this can be read in one plot.
MOST_ROWS = 25
_LONGEST_LABEL = 32


def axes(ax: Axes | None, height: float = 4) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def rows_height(rows: int) -> float:
    return 1.6 + 0.3 * min(rows, MOST_ROWS)


def shorten(text: object) -> str:
    """Cut from the middle, since names often differ only at their ends."""
    whole, half = str(text), _LONGEST_LABEL // 2
    return whole if len(whole) <= _LONGEST_LABEL else f"{whole[:half]}…{whole[1 - half :]}"


def entry(text: object) -> str:
    """Escape a user's name for a legend, where $ starts mathematics and _ hides an entry."""
    return " " + shorten(text).replace("$", r"\$")


def label(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, parse_math=False, usetex=False)
    ax.set_ylabel(y, parse_math=False, usetex=False)


def dates(ax: Axes) -> None:
    """Put dates on the x axis, few and short enough not to overlap."""
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def name_rows(ax: Axes, names: Sequence[object]) -> None:
    """Name the rows at 0, 1, 2 and so on, from the top down."""
    ax.set_yticks(range(len(names)), list(map(shorten, names)), parse_math=False, usetex=False)
    ax.set_ylim(len(names) - 0.4, -0.6)


def legend(ax: Axes) -> None:
    """Put the legend above the axes, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize="small"
        )


def remark(ax: Axes, text: str) -> None:
    """Say in the plot why it is empty."""
    ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center", va="center", parse_math=False)
