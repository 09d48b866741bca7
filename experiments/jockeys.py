"""Whether random effects of horses, jockeys and trainers forecast Hong Kong's races better."""

import numpy as np
import pandas as pd

import plusdc_jax as pdc
from experiments import horse_racing
from experiments.common import folders, report

PAPERS = " + ".join(horse_racing.COVARIATES)
MODELS = {
    "the paper's": (PAPERS, "fixed"),
    "random horses": (PAPERS, "random"),
    "random horses, jockeys and trainers": (f"{PAPERS} + (1|jockey_id) + (1|trainer_id)", "random"),
}


def held_out(races: pd.DataFrame, scores: np.ndarray) -> dict[str, float]:
    """The mean log-likelihood of each race's first places."""
    table = races.assign(odds=np.exp(scores)).sort_values("result", kind="stable")
    left = table[::-1].groupby("race_id")["odds"].cumsum()
    terms, place = np.log(table["odds"] / left), table.groupby("race_id").cumcount()
    cuts = {"winner": 1, "first three": 3, "full order": np.inf}
    return {
        name: terms[place < cut].sum() / races["race_id"].nunique() for name, cut in cuts.items()
    }


def main() -> None:
    folder, out = folders(__doc__, "hkracing", ["runs.csv"], horse_racing.ORIGIN)
    people = pd.read_csv(folder / "runs.csv", usecols=["jockey_id", "trainer_id"])
    runs = horse_racing.prepare(folder).join(people)
    is_held = pd.factorize(runs["race_id"])[0] % 5 == 0
    rows = {"the odds alone": held_out(runs[is_held], runs["belief"][is_held].to_numpy())}
    for name, (formula, utilities) in MODELS.items():
        fit = pdc.fit(horse_racing.comparisons(runs[~is_held], formula), utilities=utilities)
        scores = fit.predict(runs[is_held], unseen="average")["score"].to_numpy()
        rows[name] = held_out(runs[is_held], scores) | {f"sd {k}": sd for k, sd in fit.sd.items()}
    report("With every fifth race held out", pd.DataFrame(rows).T, out / "jockeys.csv")


if __name__ == "__main__":
    main()
