"""The figure of a cross-validation."""

import itertools

from matplotlib.figure import Figure

from plusdc_jax.plots.style import COLOURS, literal, panels
from plusdc_jax.selection.validation import CrossValidation

_NAMES = {"plusdc": "PlusDC", "plackett_luce": "Plackett–Luce"}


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
