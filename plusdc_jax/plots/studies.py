"""Figures of a study: its errors, how often the MLE exists, and how its intervals behave."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from plusdc_jax.errors import InputError, check_choice
from plusdc_jax.plots.style import COLOURS, literal, panels
from plusdc_jax.studies.summary.results import Results

_ERRORS = {
    "u_error": "Largest error in u",
    "v_error": "Largest error in v",
    "effect_error": "RMS error in f",
}
_NAMES = {"nurhm": "NURHM", "hsbm": "HSBM"}
_MARKERS = "os^Dv<>"
_MOST_PANELS = 24


class Sheet(NamedTuple):
    """A figure as its panels, which may stand together in a grid or each alone."""

    panels: list[Callable[[Axes], None]]
    columns: int
    size: tuple[float, float]
    """Of the grid."""
    labels: tuple[str, str] | None = None
    """Of the axes, if all panels share them."""
    total: int = 0
    """The number of panels that there would be, if only the last are drawn."""

    def together(self) -> Figure:
        figure, axes = panels(-(-len(self.panels) // self.columns), self.columns, self.size)
        for spare in axes[len(self.panels) :]:
            spare.set_visible(False)
        for draw, each in zip(self.panels, axes, strict=False):
            draw(each)
        if self.labels:
            figure.supxlabel(self.labels[0], fontsize=10)
            figure.supylabel(self.labels[1], fontsize=10)
        if len(self.panels) < self.total:
            title = f"The last {len(self.panels)} of {self.total} cells and methods"
            figure.suptitle(title, fontsize=10)
        if named := _named_lines(axes):
            figure.legend(
                named.values(), named, loc="outside right upper", frameon=False, fontsize=8
            )
        return figure

    def apart(self) -> Iterator[Figure]:
        """Each narrow enough to be read on a phone."""
        for draw in self.panels:
            figure, (axes,) = panels(1, 1, (4, 2.9))
            draw(axes)
            if self.labels:
                axes.set(xlabel=self.labels[0], ylabel=self.labels[1])
            if named := _named_lines([axes]):
                columns = 1 + (max(map(len, named)) <= 20)
                figure.set_figheight(3 + 0.22 * -(-len(named) // columns))
                figure.legend(
                    named.values(), named, loc="outside lower left", frameon=False, ncols=columns
                )
            yield figure


def study_errors(results: Results, x: str | None = None) -> Figure:
    """For each design, the mean errors in u and v, ± one standard deviation.

    Args:
        x: the factor on the axis; by default n, if it varies. Each method and each level of the
            other factors has a line.
    """
    return errors_sheet(results, x).together()


def study_existence(results: Results, x: str | None = None) -> Figure:
    """For each design, the share of replicates with an MLE, ± two Monte Carlo errors.

    Args:
        x: the factor on the axis; by default the sweep's first that varies, or else n.
    """
    return existence_sheet(results, x).together()


def study_coverage(results: Results, target: str | None = None) -> Figure:
    """A zip plot: each replicate's interval about the truth, sorted by its studentised error.

    Args:
        target: "v1", "v2" and so on, or "u1" for the first item; by default the first there is.
    """
    return coverage_sheet(results, target).together()


def study_qq(results: Results, target: str | None = None) -> Figure:
    """Studentised errors against the normal's quantiles. `target` is as for `study_coverage`."""
    return qq_sheet(results, target).together()


def errors_sheet(results: Results, x: str | None = None) -> Sheet:
    summary, factor = results.summary, _axis(results, x, sweep_first=False)
    designs = sorted(summary["design"].unique(), key=lambda name: name != "nurhm")
    measures = ["u_error", "effect_error" if "effect_error_mean" in summary else "v_error"]
    if "method" in results.keys and not (summary[f"{measures[1]}_mean"] > 0).any():
        measures.pop()
    by = _varying(results, "design", factor)

    def draw(at: int, design: str, measure: str, axes: Axes) -> None:
        cells = summary[summary["design"] == design]
        for line, style in _lines(summary, cells, by, at % 2):
            _band(axes, line[factor], line[f"{measure}_mean"], line[f"{measure}_sd"], style)
        axes.set(ylabel=_ERRORS[measure], ylim=(0, None))
        _finish(axes, cells[factor], factor, f"({chr(97 + at % 26)}) {_NAMES.get(design, design)}")

    pairs = enumerate(itertools.product(designs, measures))
    return Sheet(
        [partial(draw, at, *pair) for at, pair in pairs], len(measures), (7.5, 2.7 * len(designs))
    )


def existence_sheet(results: Results, x: str | None = None) -> Sheet:
    shares = results.performance.query("measure == 'exists'")
    factor, designs = _axis(results, x, sweep_first=True), shares["design"].unique()

    def draw(design: str, axes: Axes) -> None:
        cells = shares[shares["design"] == design]
        for line, style in _lines(shares, cells, _varying(results, "design", factor), 0):
            _band(axes, line[factor], line["value"], 2 * line["mc_error"], style)
        axes.set(ylabel="Share with an MLE", ylim=(-0.03, 1.03))
        _finish(axes, cells[factor], factor, _NAMES.get(design, design))

    return Sheet([partial(draw, design) for design in designs], 1, (6, 3 * len(designs)))


def coverage_sheet(results: Results, target: str | None = None, most: int = _MOST_PANELS) -> Sheet:
    margin = NormalDist().inv_cdf((1 + results.level) / 2)

    def draw(axes: Axes, errors: np.ndarray, std_errors: np.ndarray) -> None:
        order = np.argsort(np.abs(errors / std_errors))
        errors, half = errors[order], margin * std_errors[order]
        covers = np.abs(errors) <= half
        heights = 100 * np.arange(1, len(errors) + 1) / len(errors)
        colours = [COLOURS[0 if each else 1] for each in covers]
        axes.hlines(heights, errors - half, errors + half, colours, linewidth=0.6)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.locator_params("x", nbins=5)
        axes.axhline(100 * results.level, color="black", linewidth=0.8, linestyle="--")
        axes.text(0.98, 0.03, f"{covers.mean():.1%}", ha="right", transform=axes.transAxes)

    return _sheet_of_errors(
        results, target, draw, ("error, with its interval", "Centile of |z|"), most
    )


def qq_sheet(results: Results, target: str | None = None, most: int = _MOST_PANELS) -> Sheet:
    def draw(axes: Axes, errors: np.ndarray, std_errors: np.ndarray) -> None:
        normal = [NormalDist().inv_cdf((at + 0.5) / len(errors)) for at in range(len(errors))]
        axes.plot(normal, np.sort(errors / std_errors), ".", color=COLOURS[0], markersize=3)
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8)

    return _sheet_of_errors(
        results, target, draw, ("normal quantile", "Error / standard error"), most
    )


def _sheet_of_errors(
    results: Results,
    target: str | None,
    draw: Callable[[Axes, np.ndarray, np.ndarray], None],
    labels: tuple[str, str],
    most: int,
) -> Sheet:
    """A panel for each cell and method; of very many, for the last ones."""
    table = results.replicates
    known = table.filter(regex=r"^[uv]\d+_std_error$").dropna(axis=1, how="all")
    targets = [name.removesuffix("_std_error") for name in known.columns]
    if not targets:
        raise InputError("This study has no standard errors. Run one with inference = true.")
    target = targets[0] if target is None else target
    check_choice("target", target, targets)
    table, by = table.dropna(subset=f"{target}_std_error"), _varying(results) or ["design"]
    groups = list(table.groupby(by, sort=False))
    methods = table["method"].nunique() if "method" in by else 1
    columns = methods if 1 < methods <= 6 else min(4, len(groups))

    def panel(key: Sequence[object], cell: pd.DataFrame, axes: Axes) -> None:
        axes.set_title(_label(by, key), loc="left", fontsize=9)
        draw(axes, *cell[[f"{target}_bias", f"{target}_std_error"]].to_numpy().T)

    shown = groups[-most:]
    size = max(4, 2.3 * columns), 0.4 + 2.2 * -(-len(shown) // columns)
    labels = f"{target}: {labels[0]}", labels[1]
    return Sheet([partial(panel, *group) for group in shown], columns, size, labels, len(groups))


def _varying(results: Results, *apart_from: str) -> list[str]:
    keys = (key for key in results.keys if key not in apart_from)
    return [key for key in keys if results.replicates[key].nunique() > 1]


def _axis(results: Results, x: str | None, sweep_first: bool) -> str:
    if x is not None:
        check_choice("x", x, [key for key in results.keys if key not in ("design", "method")])
        return x
    varying = _varying(results, "design", "method")
    return min(varying, key=lambda key: (key == "n") == sweep_first, default="n")


def _label(keys: Sequence[str], values: Sequence[object]) -> str:
    pairs = zip(keys, values, strict=True)
    parts = (f"{v}" if key in ("design", "method") else f"{key} = {v:g}" for key, v in pairs)
    return literal(", ".join(parts))


def _lines(
    table: pd.DataFrame, cells: pd.DataFrame, by: list[str], colour: int
) -> Iterator[tuple[pd.DataFrame, dict[str, str]]]:
    """The last of `by` sets the colour, and the others the marker, alike in every panel."""
    if not by:
        yield cells, {"color": COLOURS[colour], "marker": "o"}
        return
    keys = list(table[by].drop_duplicates().itertuples(index=False, name=None))
    lasts, rests = [*dict.fromkeys(k[-1] for k in keys)], [*dict.fromkeys(k[:-1] for k in keys)]
    for key, line in cells.groupby(by, sort=False):
        colour, marker = lasts.index(key[-1]) % len(COLOURS), rests.index(key[:-1]) % len(_MARKERS)
        yield line, {"color": COLOURS[colour], "marker": _MARKERS[marker], "label": _label(by, key)}


def _band(
    axes: Axes, x: pd.Series, mean: pd.Series, half: pd.Series, style: dict[str, str]
) -> None:
    band = axes.fill_between if len(x) > 1 else axes.vlines
    band(x, mean - half, mean + half, color=style["color"], alpha=0.2, linewidth=2 * (len(x) == 1))
    axes.plot(x, mean, markersize=4, **style)  # type: ignore[arg-type]


def _finish(axes: Axes, values: pd.Series, x: str, title: str) -> None:
    axes.set_xlabel("Items, n" if x == "n" else literal(x))
    axes.set_title(literal(title), loc="left", fontsize=11)
    if values.nunique() <= 6:
        axes.set_xticks(values.unique())


def _named_lines(axes: Sequence[Axes]) -> dict[str, Line2D]:
    """For a legend; none if they are too many for one."""
    lines = {str(line.get_label()): line for each in axes for line in each.get_lines()}
    named = {label: line for label, line in lines.items() if not label.startswith("_child")}
    return named if len(named) <= 12 else {}
