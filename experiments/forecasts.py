"""Forecasts of each tennis season from 2015 to 2024, from a fit to all the matches before it."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import plusdc_jax as pdc
from experiments import tennis
from experiments.common import folders, report

YEARS = range(2015, 2025)
BASES = " + ".join(tennis.terms(tennis.PAPERS))
MODELS = {
    "drift": None,
    "drift, age and age², given sds": "age + I(age**2)",
    "drift, age and age²": "age + I(age**2)",
    "drift, the paper's bases": BASES,
    "drift, the paper's bases, player by surface": f"{BASES} + (1|player:surface)",
}


def prepare(folder: Path, more: Sequence[str] = ()) -> pd.DataFrame:
    """All but walkovers, a player against himself, and matches with a missing age."""
    players, ages = ["winner_id", "loser_id"], ["winner_age", "loser_age"]
    columns = ["tourney_date", "surface", "score", *players, *ages, *more]
    matches = pd.concat(pd.read_csv(folder / file, usecols=columns) for file in tennis.FILES)
    played = ~matches["score"].str.contains("W/O|Walkover", na=False)
    matches = matches[played & (matches["winner_id"] != matches["loser_id"])].dropna(subset=ages)
    matches = matches.fillna({"surface": "unknown"})
    return matches.sort_values("tourney_date", kind="stable", ignore_index=True)


def comparisons(matches: pd.DataFrame, formula: str | None) -> pdc.Comparisons:
    sides = {"age": ("winner_age", "loser_age"), "player": ("winner_id", "loser_id")}
    return pdc.read_matches(matches, items=sides["player"], sides=sides, covariates=formula)


def forecast(
    matches: pd.DataFrame, formula: str | None, given: bool = False
) -> tuple[pd.DataFrame, pdc.Fit]:
    """The winners' chances, and the last fit. The sds are estimated before the first year."""
    year, seasons = matches["tourney_date"] // 10_000, []
    first = fit = pdc.fit(
        comparisons(matches[year < YEARS[0]], formula),
        time="tourney_date",
        drift=0.012 if given else "auto",
        sd={"utilities": 0.55} if given else None,
    )
    for each in YEARS:
        data = comparisons(matches[year < each], formula)
        fit = pdc.fit(data, time="tourney_date", drift=first.drift, sd=first.sd, init=fit)
        with warnings.catch_warnings(action="ignore", category=pdc.DataWarning):  # Newcomers.
            tables = [fit.predict(matches[year == each], uncertain=way) for way in (False, True)]
        seasons.append(np.column_stack([table["win_probability"][::2] for table in tables]))
    return pd.DataFrame(np.concatenate(seasons), columns=["plain", "uncertain"]), fit


def elo(matches: pd.DataFrame, k: float = 18) -> np.ndarray:
    """With the ratings frozen on each 1 January."""
    ratings, chances = defaultdict[int, float](float), []

    def chance(winner: int, loser: int) -> float:
        return 1 / (1 + 10 ** ((ratings[loser] - ratings[winner]) / 400))

    for year, season in matches.groupby(matches["tourney_date"] // 10_000):
        pairs = list(zip(season["winner_id"], season["loser_id"], strict=True))
        chances += [chance(*pair) for pair in pairs if year in YEARS]
        for winner, loser in pairs:
            gain = k * (1 - chance(winner, loser))
            ratings[winner], ratings[loser] = ratings[winner] + gain, ratings[loser] - gain
    return np.array(chances)


def scores(chances: np.ndarray) -> dict[str, float]:
    right = np.mean((1 + np.sign(chances - 0.5)) / 2)
    return {"log-loss": -np.log(chances).mean(), "right, %": 100 * right}


def main() -> None:
    folder, out = folders(__doc__, "atp", tennis.FILES, tennis.ORIGIN)
    matches = prepare(folder)
    rows = {"Elo, K = 18": scores(ratings := elo(matches))}
    for name, formula in MODELS.items():
        chances, fit = forecast(matches, formula, given="given" in name)
        rows[name] = scores(chances["plain"].to_numpy()) | fit.scales
        rows[name]["log-loss, uncertain"] = -np.log(chances["uncertain"]).mean()
    report(f"{len(ratings):,} matches", pd.DataFrame(rows).T, out / "forecasts.csv", digits=4)


if __name__ == "__main__":
    main()
