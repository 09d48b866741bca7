"""The paper's study of Hong Kong horse races."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import plusdc_jax as pdc
from experiments.common import canvas, folders, report, save

ORIGIN = (
    "runs.csv is in the data set at https://www.kaggle.com/datasets/gdaley/hkracing. "
    "We have not confirmed its licence: read the terms there before you pass it on."
)
COVARIATES = ["weight", "draw", "belief"]


def comparisons(runs: pd.DataFrame, covariates: str | None = None) -> pdc.Comparisons:
    """Dead heats stand in row order, as in the paper."""
    return pdc.read_rankings(
        runs,
        comparison="race_id",
        item="horse_id",
        rank="result",
        covariates=covariates,
        ties="first",
    )


def prepare(folder: Path) -> pd.DataFrame:
    """Horses with 10 races or more in races with 4 runners or more, and their three covariates."""
    runs = pd.read_csv(folder / "runs.csv", dtype={"race_id": str, "horse_id": str})
    kept = comparisons(runs).prune(min_comparisons=10, min_size=4)
    runs = runs[runs["race_id"].isin(kept.ids) & runs["horse_id"].isin(kept.labels)]
    load, chance, race = np.log(runs["actual_weight"]), 1 / runs["win_odds"], runs["race_id"]
    return runs[["race_id", "horse_id", "result"]].assign(
        weight=(load - load.mean()) / load.std(ddof=0),
        draw=runs["draw"] / runs["draw"].groupby(race).transform("max"),
        belief=np.log(chance / chance.groupby(race).transform("sum")),
    )


def top_ten(runs: pd.DataFrame, full: pdc.Fit, plain: pdc.Fit) -> pd.DataFrame:
    """With belief as a probability, as the paper prints it."""
    by_horse = runs.assign(belief=np.exp(runs["belief"])).groupby("horse_id")
    table = (
        by_horse[["result", *COVARIATES]]
        .mean()
        .rename(columns={"result": "place"})
        .add_prefix("mean_")
    )
    table.insert(0, "races", by_horse.size())
    for name, fit in (("pl", plain), ("plusdc", full)):
        table[[f"u_{name}", f"rank_{name}"]] = fit.utilities[["utility", "rank"]]
    return table.sort_values("rank_plusdc").head(10)


def scatter(full: pdc.Fit, plain: pdc.Fit) -> Figure:
    figure, axes = canvas(4.5, 4.2)
    axes.axline(
        (0, 0), slope=1, color="0.4", linewidth=0.8, linestyle="--", label="Equal utilities"
    )
    axes.scatter(plain.u, full.u, s=7, color="#0072B2", alpha=0.35, linewidths=0)
    axes.set(xlabel="Plackett–Luce utility", ylabel="PlusDC utility", aspect="equal")
    axes.set_ylim(axes.get_xlim())
    axes.legend(frameon=False)
    return figure


def main() -> None:
    folder, out = folders(__doc__, "hkracing", ["runs.csv"], ORIGIN)
    runs = prepare(folder)
    data = comparisons(runs, " + ".join(COVARIATES))
    full, plain = pdc.fit(data, correct_bias=True), pdc.fit(data.with_terms([]))
    print(full)

    models = pdc.select(data).models
    models.index = pd.Index(
        [" + ".join(terms) or "none" for terms in models["terms"]], name="covariates"
    )
    report("The eight models, per race", models.filter(like="_per_comparison"), out / "models.csv")
    report("The top ten", top_ten(runs, full, plain), out / "top_ten.csv")
    save(scatter(full, plain), out / "utilities")
    save(pdc.plots.leaderboard(full), out / "leaderboard")

    validation = pdc.cross_validate(data, 63, baseline="belief")
    report("Held-out log-likelihood a race, 63 folds", validation.summary, out / "cv.csv")
    validation.scores.to_csv(out / "cv_folds.csv", index=False)
    scores = validation.scores.set_index(["model", "fold"])
    leads = {
        other: (scores.loc["plusdc"] > scores.loc[other]).sum()
        for other in ("plackett_luce", "belief")
    }
    report("Folds in which PlusDC is ahead", pd.DataFrame(leads).T, out / "cv_leads.csv")
    save(pdc.plots.cross_validation(validation), out / "cv")


if __name__ == "__main__":
    main()
