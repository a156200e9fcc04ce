"""A Matplotlib figure in our style. Matplotlib is optional, so only this file imports it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# After Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
COLORS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", RED, "#8c6d31")
INK = "#3b4654"

STYLE = {
    "text.parse_math": False,  # a name may hold dollar signs
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "maestro",  # the same run gives the same file
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "xtick.color": INK,
    "ytick.color": INK,
    "axes.edgecolor": "#b8c0cc",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e9edf2",
    "legend.frameon": False,
    "lines.markersize": 4,
    "savefig.dpi": 150,
}


def picture_path(path: str | os.PathLike[str]) -> Path:
    """Return a picture's path, with a suffix and a folder that exists."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path if path.suffix else path.with_suffix(".png")


@contextmanager
def canvas(width: float, height: float) -> Iterator["Figure"]:
    """Give a figure of this size in inches, to draw and save. The user's style is left alone.

    Raises:
        ImportError: If Matplotlib is not installed.
    """
    try:
        from matplotlib import style
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError(
            "Reports and plots are drawn with Matplotlib, which is not installed. "
            "Run `pip install matplotlib`, or install openmdao_maestro with its `plot` extra."
        ) from error

    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has its own fonts
        yield Figure(figsize=(width, height), layout="constrained")
