"""A failed check in plain words: how large it is, what it does to the ranking, and what to try."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from plusdc_jax.assessment.bins import PLACES
from plusdc_jax.errors import plain
from plusdc_jax.estimation.estimate import Estimate

_STAGES = 6
_OTHERS = "Another check fails too, and may be the cause. Try its remedy first."


class Misfit(NamedTuple):
    check: str
    title: str
    size: str
    consequence: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.title} (the check of {plain(self.check)}). {' '.join(self[2:])}"


def of_places(fit: Estimate, table: pd.DataFrame) -> Misfit:
    """The sharpest place and the noisiest, against the model, give the direction."""
    z = _z(table)
    noisier = z.idxmax() < z.idxmin()
    earlier, later = (table.loc[each] for each in sorted([z.idxmax(), z.idxmin()]))
    place = f"place {later.name}" if later.name != PLACES else f"the places from {PLACES} on"
    stages = fit.data.sharpness.stages if fit.data.sharpness else 1
    count = min(table.index[-1], _STAGES if stages < _STAGES else PLACES)
    if count <= stages:
        remedy = (
            f"The model already has stage({stages}). Try a further term in --sharpness, such as "
            "the size of the field, or mark the later places as unranked."
        )
    else:
        remedy = f'Try --sharpness "stage({count})", which gives each place its own level of noise.'
        if fit.data.ties == "exact" or fit.options.firth:
            remedy += " It does not go with exact ties or Firth's penalty, so leave those out."
    chance = f", and a favourite's chance to win is too {'low' if z.iloc[0] > 0 else 'high'}"
    chance *= int(abs(z.iloc[0]) > 2)
    return Misfit(
        "places",
        f"Later places are {'noisier' if noisier else 'less noisy'} than earlier ones",
        f"The stronger half of the items left took place {earlier.name} {_shares(earlier)}. "
        f"It took {place} {_shares(later)}.",
        f"The noisy places have too much say in the ranking{chance}.",
        remedy,
    )


def of_calibration(
    fit: Estimate, table: pd.DataFrame, held_out: bool, others: Sequence[Misfit]
) -> Misfit:
    worst = _worst(table)
    if others:
        remedy = _OTHERS
    elif held_out:
        remedy = "Try --uncertain when you predict, which allows for the errors of the estimates."
        remedy += " --utilities random also tempers them." * (fit.options.utilities == "fixed")
    else:
        remedy = (
            "If some judges or events are noisier than others, name their column, as in "
            '--sharpness "(1|judge)". Otherwise look for a covariate that is missing.'
        )
    return Misfit(
        "calibration",
        "The predicted chances are off",
        f"The clearest case is entrants with a chance near {_percent(worst['predicted'])}. They "
        f"were chosen {_shares(worst)}.",
        "This bears on forecasts and on the sizes of the gaps between items. By itself it says "
        "little against their order.",
        remedy,
    )


def of_residuals(fit: Estimate, name: str, table: pd.DataFrame) -> Misfit:
    worst, shown = _worst(table), plain(name)
    seen, expected = np.clip(worst[["observed", "expected"]].to_numpy(float), 1e-3, 1 - 1e-3)
    error = scipy.special.logit(seen) - scipy.special.logit(expected)
    size = (
        f"Where {shown} is about {worst['value']:.3g}, entrants were chosen {_shares(worst)}. "
        f"So their scores are roughly {abs(error):.2f} too {'low' if error > 0 else 'high'}"
    )
    if fit.options.utilities == "none":
        size += "."
        consequence = "Forecasts for such entrants are off by as much."
    else:
        size += f", where the utilities have a standard deviation of {np.std(fit.u):.2f}."
        consequence = (
            f"An item that often has such values is ranked too {'high' if error > 0 else 'low'}, "
            "since its utility takes up the error. If all items have much the same values, "
            "only the forecasts suffer."
        )
    variables = fit.data.formula.variables if fit.data.formula else fit.data.covariate_names
    if fit.local:
        remedy = "Try a more flexible score, such as wider layers in --network."
    elif len(table) > 2 and name in variables:
        term = shown if name.isidentifier() else f"`{shown}`"
        remedy = f"Try the curve bs({term}, df=4) in its place in --covariates, or --network 16,16."
    else:
        remedy = "Try a more flexible term or an interaction in --covariates, or --network 16,16."
    title = f"The effect of {shown} has the wrong shape"
    return Misfit(f"residuals of {name}", title, size, consequence, remedy)


def of_rivalries(fit: Estimate, records: pd.DataFrame, others: Sequence[Misfit]) -> Misfit:
    """`records` has every pair that often meets, by the items' positions."""
    worst = records.loc[records["z"].abs().idxmax()]
    item, versus = (plain(fit.data.labels[int(worst[each])]) for each in ("item", "versus"))
    remedy = "If items suit some conditions, add a set such as (1|item:surface) to --covariates."
    if fit.drift is None:
        remedy = f"If strength changes over time, try --time COLUMN --drift auto. {remedy}"
    return Misfit(
        "one ranking",
        "Some pairs have records that no single ranking explains",
        f"Of {len(records):,} pairs that often meet, {(records['z'].abs() > 2).sum():,} are over "
        "two standard errors from their expected record; chance alone puts up to one in twenty "
        f"there. {item} beat {versus} in {worst['wins']:,.10g} of {worst['meetings']:,.10g} "
        f"meetings, where the model expects {worst['expected']:,.1f}.",
        "The ranking is an average over all opponents and times, and can mislead about one pair.",
        f"{_OTHERS} {remedy}" if others else remedy,
    )


def _z(table: pd.DataFrame) -> pd.Series:
    """By how many standard errors each bin exceeds what is expected."""
    errors = table["std_error"].where(table["std_error"] > 0, np.inf)
    return (table["observed"] - table["expected"]) / errors


def _worst(table: pd.DataFrame) -> pd.Series:
    return table.loc[_z(table).abs().idxmax()]


def _shares(row: pd.Series) -> str:
    digits = int(abs(row["observed"] - row["expected"]) < 0.03)
    seen, expected = (_percent(row[name], digits) for name in ("observed", "expected"))
    return f"{seen} of the time, where the model expects {expected}"


def _percent(share: float, digits: int = 0) -> str:
    return f"{np.clip(share, 0, 1):.{digits + (not digits and not 0.01 < share < 0.99)}%}"
