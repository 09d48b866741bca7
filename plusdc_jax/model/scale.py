"""Utilities as the ratings that leaderboards show."""

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Label
from plusdc_jax.errors import InputError, check_number
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.model.history import utilities_at

POINTS = 400 / np.log(10)
"""For a unit of utility."""


def on_elo_scale(
    errors: Uncertainty, table: pd.DataFrame, anchor: Label, rating: float, at: Label = None
) -> pd.DataFrame:
    """The latest leaderboard, or that `at` a time, rescaled. Its errors are anchored too."""
    check_number("rating", rating, -np.inf)
    fit = errors.estimate
    items = fit.data.find(table.index)
    shares = np.full(len(items), 1 / len(items))
    if anchor is not None:
        shares = 1.0 * (items == fit.data.position(anchor))
        if not shares.any():
            raise InputError(f"{anchor!r} is not on this leaderboard. Choose another anchor.")
    columns = {"utility": rating + POINTS * (table["utility"] - shares @ table["utility"])}
    if "std_error" in table:
        spread = POINTS * errors.standing_errors(utilities_at(fit, items, at).gradient, shares)
        columns |= {"std_error": spread, **fit.intervals(columns["utility"], spread)}
    if "quasi_std_error" in table:
        columns["quasi_std_error"] = POINTS * table["quasi_std_error"]
    return table.assign(**columns)
