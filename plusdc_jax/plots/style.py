"""One look for all figures. None of it leaves a trace in matplotlib's settings, or needs LaTeX."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from plusdc_jax.aliases import StrPath
from plusdc_jax.errors import plain
from plusdc_jax.runtime.files import atomic

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's, which colour-blind readers tell apart."""


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="0.92", linewidth=0.8)
        each.set_axisbelow(True)
    return figure, axes


def literal(label: object) -> str:
    """A label that matplotlib shows as it is, and does not read as mathematics."""
    return plain(label).replace("$", r"\$")


@contextlib.contextmanager
def without_latex(figure: Figure) -> Iterator[None]:
    """Whatever the user's settings say: LaTeX may be absent, and would run a label as code."""
    with matplotlib.rc_context({"text.usetex": False}):
        for text in figure.findobj(Text):
            text.set_usetex(False)
        yield


def save(figure: Figure, path: StrPath) -> None:
    with without_latex(figure), atomic(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:])
