"""Figures of many fits: a study's errors, and cross-validation."""

import itertools

from matplotlib.figure import Figure

from plusdc_jax.plots.style import COLOURS, literal, panels
from plusdc_jax.selection.validation import CrossValidation
from plusdc_jax.studies.results import Results

_ERRORS = {
    "u_error": r"$\|\hat{u} - u^*\|_\infty$",
    "v_error": r"$\|\hat{v} - v^*\|_\infty$",
    "effect_error": r"RMS error of $\hat{f}$",
}
_NAMES = {"nurhm": "NURHM", "hsbm": "HSBM", "plusdc": "PlusDC", "plackett_luce": "Plackett–Luce"}


def study_errors(results: Results) -> Figure:
    """For each design, the mean errors in u and v against n, ± one standard deviation."""
    summary = results.summary
    designs = sorted(summary["design"].unique(), key=lambda name: name != "nurhm")
    measures = ["u_error", "effect_error" if "effect_error_mean" in summary else "v_error"]
    figure, axes = panels(len(designs), 2, (7.5, 2.7 * len(designs)))
    for at, (design, measure) in enumerate(itertools.product(designs, measures)):
        cells, colour = summary[summary["design"] == design], COLOURS[at % 2]
        mean, deviation = cells[f"{measure}_mean"], cells[f"{measure}_sd"]
        band = axes[at].fill_between if len(cells) > 1 else axes[at].vlines
        band(
            cells["n"],
            mean - deviation,
            mean + deviation,
            color=colour,
            alpha=0.2,
            linewidth=2 * (len(cells) == 1),
        )
        axes[at].plot(cells["n"], mean, "o-", color=colour, markersize=4)
        axes[at].set(xlabel="Items, $n$", ylabel=_ERRORS[measure], ylim=(0, None))
        axes[at].set_title(
            f"({chr(97 + at % 26)}) {literal(_NAMES.get(design, design))}", loc="left", fontsize=11
        )
        if len(cells) <= 6:
            axes[at].set_xticks(cells["n"])
    return figure


def cross_validation(result: CrossValidation) -> Figure:
    """For each kind of score, a box of the folds' values for each model."""
    scores = result.scores
    kinds, models = scores.columns.drop(["fold", "model"]), scores["model"].unique()
    figure, axes = panels(1, len(kinds), ((0.7 + 1.05 * len(models)) * len(kinds), 3.6))
    for each, kind in zip(axes, kinds, strict=True):
        boxes = each.boxplot(
            [scores.loc[scores["model"] == model, kind] for model in models],
            tick_labels=[literal(_NAMES.get(model, model)) for model in models],
            widths=0.55,
            patch_artist=True,
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        for box, colour in zip(boxes["boxes"], itertools.cycle(COLOURS)):
            box.set(facecolor=(colour, 0.5))
        each.set_title(
            "Full ranking" if kind == "full" else kind.replace("top_", "Top "), fontsize=11
        )
    axes[0].set_ylabel("Held-out log-likelihood a comparison")
    return figure
