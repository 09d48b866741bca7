"""The paper's study of age in men's professional tennis."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import plusdc_jax as pdc
from experiments.common import canvas, folders, report, save

ORIGIN = (
    "The files are Jeff Sackmann's, at https://github.com/JeffSackmann/tennis_atp, under the "
    "licence CC BY-NC-SA 4.0."
)
FILES = [f"atp_matches_{year}.csv" for year in range(1980, 2025)]
CANDIDATES = list(itertools.product((25, 30, 35), (0.01, 0.03)))
"""Each basis is exp(-rate (age - centre)²), here as (centre, rate)."""
PAPERS = [(25, 0.01), (25, 0.03), (30, 0.01), (35, 0.01)]
AGES = np.arange(16, 40.001, 0.01)


def prepare(folder: Path) -> pd.DataFrame:
    """Matches with both ages, among players with 10 matches or more, a win and a loss."""
    columns = ["tourney_date", "winner_id", "loser_id", "winner_age", "loser_age"]
    matches = pd.concat(pd.read_csv(folder / file, usecols=columns) for file in FILES).dropna()
    while True:
        wins, losses = (matches[side].value_counts() for side in ("winner_id", "loser_id"))
        played = wins + losses  # NaN without both.
        kept = matches[["winner_id", "loser_id"]].isin(played.index[played >= 10]).all(axis=1)
        if kept.all():
            return matches.reset_index(drop=True)
        matches = matches[kept]


def terms(bases: Sequence[Sequence[float]]) -> list[str]:
    return [f"gaussian(age, {centre:g}, {rate:g})" for centre, rate in bases]


def comparisons(matches: pd.DataFrame, bases: Sequence[Sequence[float]] | None) -> pdc.Comparisons:
    """With these bases of age as covariates; for None, with age itself."""
    formula = "age" if bases is None else " + ".join(terms(bases))
    sides = {"age": ("winner_age", "loser_age")}
    return pdc.read_matches(
        matches, items=("winner_id", "loser_id"), sides=sides, covariates=formula
    )


def learned_bases(matches: pd.DataFrame, starts: int = 4) -> pdc.Fit:
    """Three have one clear best optimum. A fourth gains little, and where it goes is chance."""
    return pdc.fit(comparisons(matches, None), score=pdc.gaussian_bases(3, starts=starts))


def top_ten(fit: pdc.Fit, plain: pdc.Fit, players: pd.DataFrame) -> pd.DataFrame:
    table = fit.utilities.head(10)[["rank", "utility", "std_error"]]
    return table.join(players["name"]).assign(bradley_terry_rank=plain.utilities["rank"])


def bases_figure(fit: pdc.Fit, title: str) -> Figure:
    figure, axes = canvas(6, 3.4)
    for (centre, rate), term in zip(CANDIDATES, terms(CANDIDATES), strict=True):
        if term in fit.data.terms:
            axes.plot(AGES, np.exp(-rate * (AGES - centre) ** 2), label=f"{centre}, {rate}")
    axes.set(xlabel="Age in years", ylabel="Basis function")
    axes.set_title(title, loc="left", fontsize=11)
    figure.legend(frameon=False, loc="outside right center", title="Centre, rate")
    return figure


def age_figure(fits: dict[str, pdc.Fit]) -> Figure:
    figure, axes = canvas(6, 3.8)
    styles = zip(("#0072B2", "#D55E00", "#009E73"), ("-", "--", ":"), strict=True)
    for (name, fit), (colour, line) in zip(fits.items(), styles, strict=False):
        curve = fit.curve("age", AGES)
        label = f"{name}: peak at {curve['effect'].idxmax():.1f}"
        axes.plot(AGES, curve["effect"], line, color=colour, label=label)
        if "lower" in curve:
            axes.fill_between(
                AGES, curve["lower"], curve["upper"], color=colour, alpha=0.15, linewidth=0
            )
    axes.set(xlabel="Age in years", ylabel="Effect on the score, with 95% bands")
    axes.legend(frameon=False, loc="lower center")
    return figure


def careers_figure(
    fit: pdc.Fit, title: str, matches: pd.DataFrame, players: pd.DataFrame
) -> Figure:
    """Each of the top ten, from his first match in the data to his last."""
    figure, axes = canvas(9, 4.4)
    dates = pd.to_datetime(matches["tourney_date"].astype(str))
    for player in fit.utilities.index[:10]:
        played = dates[(matches[["winner_id", "loser_id"]] == int(player)).any(axis=1)]
        days = pd.date_range(played.min(), played.max(), 200)
        ages = (days - pd.to_datetime(players.loc[player, "dob"][:8])).days / 365.25
        axes.plot(
            days, fit.curve("age", ages, item=player)["score"], label=players.loc[player, "name"]
        )
    axes.set(xlabel="Year", ylabel="Score: utility plus the effect of age")
    axes.set_title(title, loc="left", fontsize=11)
    figure.legend(frameon=False, loc="outside right center", title="By utility", alignment="left")
    return figure


def main() -> None:
    folder, out = folders(__doc__, "atp", [*FILES, "atp_players.csv"], ORIGIN)
    matches = prepare(folder)
    players = pd.read_csv(folder / "atp_players.csv", dtype=str, index_col="player_id")
    players["name"] = players["name_first"] + " " + players["name_last"]
    data = comparisons(matches, CANDIDATES)
    print(data)

    selection = pdc.select(data)
    models = selection.models.set_axis(pd.RangeIndex(1, 65, name="place"))
    models["bases"] = [" ".join(each).replace("gaussian(age, ", "(") for each in models["terms"]]
    models = models[["bases", "log_likelihood", "log_likelihood_per_comparison", "bic", "behind"]]
    models.to_csv(out / "models.csv")
    report(
        "The best of 64 models by BIC, and Bradley–Terry",
        models[(models.index <= 5) | (models["bases"] == "")],
        out / "best_models.csv",
    )

    plain = pdc.fit(data.with_terms([]))
    fits = {
        "Best by BIC": selection.best,
        "The paper's bases": pdc.fit(data.with_terms(terms(PAPERS))),
    }
    for (title, fit), name in zip(fits.items(), ("best", "paper"), strict=True):
        report(title, fit.coefficients[["estimate", "std_error"]], out / f"{name}_bases.csv")
        report("Its top ten", top_ten(fit, plain, players), out / f"{name}_top_ten.csv")
        save(bases_figure(fit, title), out / f"{name}_bases")
        save(careers_figure(fit, title, matches, players), out / f"{name}_careers")

    fits["Three learned bases"] = learned = learned_bases(matches)
    report(
        f"Learned bases: log-likelihood {learned.log_likelihood:,.1f}",
        learned.coefficients,
        out / "learned_bases.csv",
    )
    for title, fit in fits.items():
        print(f"{title}: the peak is at {fit.curve('age', AGES)['effect'].idxmax():.2f} years")
    save(age_figure(fits), out / "age")


if __name__ == "__main__":
    main()
