"""Figures of a study: its errors, how often the MLE exists, and how its intervals behave."""

import itertools
from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plusdc_jax.errors import InputError, check_choice
from plusdc_jax.plots.style import COLOURS, literal, panels
from plusdc_jax.studies.summary.results import Results

_ERRORS = {
    "u_error": r"$\|\hat{u} - u^*\|_\infty$",
    "v_error": r"$\|\hat{v} - v^*\|_\infty$",
    "effect_error": r"RMS error of $\hat{f}$",
}
_NAMES = {"nurhm": "NURHM", "hsbm": "HSBM"}
_MARKERS = "os^Dv<>"
_MOST_PANELS = 24


def study_errors(results: Results, x: str | None = None) -> Figure:
    """For each design, the mean errors in u and v, ± one standard deviation.

    Args:
        x: the factor on the axis; by default n, if it varies. Each method and each level of the
            other factors has a line.
    """
    summary = results.summary
    x = _axis(results, x, sweep_first=False)
    designs = sorted(summary["design"].unique(), key=lambda name: name != "nurhm")
    measures = ["u_error", "effect_error" if "effect_error_mean" in summary else "v_error"]
    if "method" in results.keys and not (summary[f"{measures[1]}_mean"] > 0).any():
        measures.pop()
    figure, axes = panels(len(designs), len(measures), (7.5, 2.7 * len(designs)))
    by = _varying(results, "design", x)
    for at, (design, measure) in enumerate(itertools.product(designs, measures)):
        cells = summary[summary["design"] == design]
        for line, style in _lines(summary, cells, by, at % 2):
            _band(axes[at], line[x], line[f"{measure}_mean"], line[f"{measure}_sd"], style)
        axes[at].set(ylabel=_ERRORS[measure], ylim=(0, None))
        _finish(axes[at], cells[x], x, f"({chr(97 + at % 26)}) {_NAMES.get(design, design)}")
    _legend(figure, axes)
    return figure


def study_existence(results: Results, x: str | None = None) -> Figure:
    """For each design, the share of replicates with an MLE, ± two Monte Carlo errors.

    Args:
        x: the factor on the axis; by default the sweep's first that varies, or else n.
    """
    shares = results.performance.query("measure == 'exists'")
    x = _axis(results, x, sweep_first=True)
    designs = shares["design"].unique()
    figure, axes = panels(len(designs), 1, (6, 3 * len(designs)))
    for each, design in zip(axes, designs, strict=True):
        cells = shares[shares["design"] == design]
        for line, style in _lines(shares, cells, _varying(results, "design", x), 0):
            _band(each, line[x], line["value"], 2 * line["mc_error"], style)
        each.set(ylabel="Share with an MLE", ylim=(-0.03, 1.03))
        _finish(each, cells[x], x, _NAMES.get(design, design))
    _legend(figure, axes)
    return figure


def study_coverage(results: Results, target: str | None = None) -> Figure:
    """A zip plot: each replicate's interval about the truth, sorted by its studentised error.

    Args:
        target: "v1", "v2" and so on, or "u1" for the first item; by default the first there is.
    """
    margin = NormalDist().inv_cdf((1 + results.level) / 2)
    figure, cells = _panels_of_errors(
        results, target, "error, with its interval", "Centile of $|z|$"
    )
    for axes, errors, std_errors in cells:
        order = np.argsort(np.abs(errors / std_errors))
        errors, half = errors[order], margin * std_errors[order]
        covers = np.abs(errors) <= half
        heights = 100 * np.arange(1, len(errors) + 1) / len(errors)
        colours = [COLOURS[0 if each else 1] for each in covers]
        axes.hlines(heights, errors - half, errors + half, colours, linewidth=0.6)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.axhline(100 * results.level, color="black", linewidth=0.8, linestyle="--")
        axes.text(0.98, 0.03, f"{covers.mean():.1%}", ha="right", transform=axes.transAxes)
    return figure


def study_qq(results: Results, target: str | None = None) -> Figure:
    """Studentised errors against the normal's quantiles. `target` is as for `study_coverage`."""
    figure, cells = _panels_of_errors(results, target, "normal quantile", "Error / standard error")
    for axes, errors, std_errors in cells:
        normal = [NormalDist().inv_cdf((at + 0.5) / len(errors)) for at in range(len(errors))]
        axes.plot(normal, np.sort(errors / std_errors), ".", color=COLOURS[0], markersize=3)
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
    return figure


def _panels_of_errors(
    results: Results, target: str | None, x: str, y: str
) -> tuple[Figure, list[tuple[Axes, np.ndarray, np.ndarray]]]:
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
    shown = groups[-_MOST_PANELS:]
    rows = -(-len(shown) // columns)
    figure, axes = panels(rows, columns, (max(4, 2.3 * columns), 0.4 + 2.2 * rows))
    figure.supxlabel(f"{target}: {x}", fontsize=10)
    figure.supylabel(y, fontsize=10)
    if len(shown) < len(groups):
        figure.suptitle(f"The last {len(shown)} of {len(groups)} cells and methods", fontsize=10)
    for spare in axes[len(shown) :]:
        spare.set_visible(False)
    cells = []
    for each, (key, cell) in zip(axes, shown, strict=False):
        each.set_title(_label(by, key), loc="left", fontsize=9)
        errors, std_errors = cell[[f"{target}_bias", f"{target}_std_error"]].to_numpy().T
        cells.append((each, errors, std_errors))
    return figure, cells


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
    axes.set_xlabel("Items, $n$" if x == "n" else literal(x))
    axes.set_title(literal(title), loc="left", fontsize=11)
    if values.nunique() <= 6:
        axes.set_xticks(values.unique())


def _legend(figure: Figure, axes: Sequence[Axes]) -> None:
    lines = {str(line.get_label()): line for each in axes for line in each.get_lines()}
    named = {label: line for label, line in lines.items() if not label.startswith("_child")}
    if 0 < len(named) <= 12:
        figure.legend(named.values(), named, loc="outside right upper", frameon=False, fontsize=8)
