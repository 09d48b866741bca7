"""Figures of the checks of fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from plusdc_jax.assessment.checks import Assessment
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.plots.style import COLOURS, literal, panels

_SIZE = (4.4, 3.3)


def calibration(checks: Assessment, by: str | None = None) -> Figure:
    """Observed against expected wins, with 95% bars: by chance, by "place", or by a covariate."""
    figure, (axes,) = panels(1, 1, _SIZE)
    if by is None:
        table = checks.calibration
        _compare(axes, table["predicted"], table, 0)
        axes.set(xlabel="Predicted chance", ylabel="Share chosen")
    elif by in checks.residuals:
        table = checks.residuals[by]
        _compare(axes, table["value"], table, table["predicted"])
        axes.set(xlabel=literal(by), ylabel="Share chosen, less its chance")
    elif by == "place":
        table = checks.by_place
        _compare(axes, table.index, table, 0)
        axes.set(xlabel="Place", ylabel="Share that the stronger half took")
        axes.set_xticks(table.index, [f"{place}{'+' * (place == 10)}" for place in table.index])
    else:
        raise InputError(f"by cannot be {by!r}. {suggestion(by, ['place', *checks.residuals])}")
    figure.legend(frameon=False, loc="outside upper right", ncols=2)
    return figure


def _compare(axes: Axes, x: pd.Series, table: pd.DataFrame, base: pd.Series | float) -> None:
    axes.plot(x, table["expected"] - base, color="0.45", linewidth=1.2, label="Expected")
    bars = 1.96 * np.asarray(table["std_error"])
    axes.errorbar(
        x, table["observed"] - base, bars, fmt="o", color=COLOURS[0], markersize=4, label="Observed"
    )
