"""Figures of one fit."""

import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from plusdc_jax.aliases import Label, Labels, Source
from plusdc_jax.errors import InputError, check_count
from plusdc_jax.inference.contrasts import positions
from plusdc_jax.model.result import Fit
from plusdc_jax.plots.style import COLOURS, literal, panels


def leaderboard(fit: Fit, top: int = 20, *, ranks: bool = False, quasi: bool = False) -> Figure:
    """The best items with the intervals of their utilities, or of their `ranks`.

    With `quasi` they are comparison intervals, from the quasi-standard errors.
    """
    check_count("top", top)
    table = (fit.rank_intervals() if ranks else fit.utilities).head(top)
    if quasi and not ranks:
        spread = fit.quasi.std_error[table.index].to_numpy()
        table = table.assign(**fit.intervals(table["utility"].to_numpy(), spread))
    value, low, high = ("rank", "best", "worst") if ranks else ("utility", "lower", "upper")
    figure, (axes,) = panels(1, 1, (6, 1.1 + 0.24 * len(table)))
    rows, label = np.arange(len(table)), value.capitalize()
    if low in table:
        axes.hlines(rows, table[low], table[high], color=COLOURS[0], linewidth=2, alpha=0.45)
        kind = "simultaneous " if ranks else "comparison " * quasi
        label += f", with {100 * fit.level:g}% {kind}intervals"
    if ranks:
        axes.locator_params("x", integer=True)
    axes.plot(table[value], rows, "o", color=COLOURS[0], markersize=5)
    axes.set_yticks(rows, [literal(item) for item in table.index])
    axes.set(xlabel=label, ylim=(len(table) - 0.4, -0.6))
    return figure


def effect(
    fit: Fit,
    covariate: str,
    values: Source = None,
    *,
    item: Label = None,
    at: Mapping[str, Label] | None = None,
) -> Figure:
    """`Fit.curve` as a figure: the effect against the typical value, with its pointwise band."""
    curve = fit.curve(covariate, values, item=item, at=at)
    figure, (axes,) = panels(1, 1, (5.5, 3.6))
    is_numeric = curve.index.dtype.kind in "iuf"
    smooth = is_numeric and len(curve) > 20
    x = curve.index if is_numeric else [literal(level) for level in curve.index]
    label = "Effect on the score"
    if "lower" in curve:
        band = axes.fill_between if smooth else axes.vlines
        band(
            x,
            curve["lower"],
            curve["upper"],
            color=COLOURS[0],
            alpha=0.3,
            linewidth=0 if smooth else 2,
        )
        label += f", with {100 * fit.level:g}% {'band' if smooth else 'intervals'}"
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(x, curve["effect"], "-" if smooth else "o", color=COLOURS[0])
    if is_numeric and len(curve) <= 5:
        axes.set_xticks(x)
        axes.margins(x=0.2)
    axes.set(xlabel=literal(covariate), ylabel=label)
    return figure


def paths(fit: Fit, items: Labels | None = None) -> Figure:
    """These items' drifting utilities with their pointwise bands; by default the best five's."""
    history = fit.history
    chosen = positions(fit, fit.utilities.index[:5] if items is None else items)
    figure, (axes,) = panels(1, 1, (7, 3.8))
    lines, labels = [], [fit.data.labels[at] for at in chosen]
    for label, colour in zip(labels, itertools.cycle(COLOURS)):
        path = history[history["item"] == label]
        band = fit.intervals(path["utility"].to_numpy(), path["std_error"].to_numpy())
        axes.fill_between(
            path["time"], band["lower"], band["upper"], color=colour, alpha=0.15, linewidth=0
        )
        lines += axes.plot(
            path["time"], path["utility"], "o" if len(path) == 1 else "-", color=colour
        )
    axes.legend(
        lines, [*map(literal, labels)], frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
    )
    axes.set(ylabel=f"Utility, with {100 * fit.level:g}% bands")
    return figure


def training(fit: Fit) -> Figure:
    """The mean log-likelihood of the training and the held-out comparisons, epoch by epoch."""
    if fit.training is None:
        raise InputError("This fit's score was not trained. Fit with score=network().")
    figure, (axes,) = panels(1, 1, (5.5, 3.6))
    for start, curves in fit.training.groupby("start"):
        for name, colour in zip(("training", "held_out"), COLOURS, strict=False):
            label = name.replace("_", " ") if start == 1 else None
            axes.plot(curves["epoch"], curves[name], color=colour, label=label)
    axes.legend(frameon=False)
    axes.set(xlabel="Epoch", ylabel="Log-likelihood a comparison")
    return figure
