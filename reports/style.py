"""The look that all figures share."""

import base64
import io
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullLocator

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666", "#000000")
_STYLE: Any = {
    "font.size": 8.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "svg.hashsalt": "mambench",
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}


_UNDATED = {"svg": ("Date", "Creator", "Type", "Format"), "pdf": ("CreationDate",), "png": ()}


@dataclass(frozen=True)
class Picture:
    """A figure as a data URI, with its caption."""

    uri: str
    caption: str

    @classmethod
    def of_svg(cls, image: bytes, caption: str) -> "Picture":
        return cls("data:image/svg+xml;base64," + base64.b64encode(image).decode(), caption)


def styled() -> AbstractContextManager[None]:
    """Draw and save within this. The settings of a user's matplotlibrc do not apply there."""
    return style.context(["default", _STYLE])


def log_scale(axes: Axes, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, with few ticks."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(numticks=7))
    axis.set_minor_locator(NullLocator())


def image_bytes(figure: Figure, form: str) -> bytes:
    """The figure as svg, pdf or png. It carries no date, so the same data give the same file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=160, metadata=dict.fromkeys(_UNDATED[form]))
    return buffer.getvalue()
