"""Whether random effects, and sharpness, forecast Hong Kong's races better."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import plusdc_jax as pdc
from experiments import horse_racing
from experiments.common import folders, report

PAPERS = " + ".join(horse_racing.COVARIATES)
PEOPLE = f"{PAPERS} + (1|jockey_id) + (1|trainer_id)"
MODELS = {
    "the paper's": (PAPERS, "fixed", None),
    "random horses": (PAPERS, "random", None),
    "random horses, jockeys and trainers": (PEOPLE, "random", None),
    "no utilities, stage(13)": (PAPERS, "none", "stage(13)"),
    "jockeys and trainers, stage(13)": (PEOPLE, "none", "stage(13)"),
    "random horses, jockeys and trainers, stage(13)": (PEOPLE, "random", "stage(13)"),
}


def held_out(races: pd.DataFrame, scores: np.ndarray, logs: ArrayLike = ()) -> dict[str, float]:
    """The mean log-likelihood of each race's first places. `logs` are the stages' sharpness."""
    table = races.assign(score=scores).sort_values("result", kind="stable")
    place, factors = table.groupby("race_id").cumcount(), np.exp(np.append(0, logs))
    terms = 0 * table["score"]
    for stage, factor in enumerate(factors):
        odds = np.exp(factor * table["score"])
        left = odds[::-1].groupby(table["race_id"]).cumsum()
        terms += np.log(odds / left) * (place.clip(upper=len(factors) - 1) == stage)
    cuts = {"winner": 1, "first three": 3, "full order": np.inf}
    return {
        name: terms[place < cut].sum() / races["race_id"].nunique() for name, cut in cuts.items()
    }


def places(runs: pd.DataFrame) -> pd.DataFrame:
    """How often the stronger half of those left takes each place, and what two models expect."""
    data, columns = horse_racing.comparisons(runs, PAPERS), dict[str, pd.Series]()
    for name, sharpness in (("without sharpness", None), ("with stage(13)", "stage(13)")):
        checks = pdc.assess(pdc.fit(data, utilities="none", sharpness=sharpness), replicates=5)
        columns |= {"observed": checks.by_place["observed"], name: checks.by_place["expected"]}
        print(f"\nThe checks {name}: {checks}")
    return pd.DataFrame(columns)


def main() -> None:
    folder, out = folders(__doc__, "hkracing", ["runs.csv"], horse_racing.ORIGIN)
    people = pd.read_csv(folder / "runs.csv", usecols=["jockey_id", "trainer_id"])
    runs = horse_racing.prepare(folder).join(people)
    report("The stronger half, by place", places(runs), out / "places.csv")
    is_held = pd.factorize(runs["race_id"])[0] % 5 == 0
    rows = {"the odds alone": held_out(runs[is_held], runs["belief"][is_held].to_numpy())}
    for name, (formula, utilities, sharpness) in MODELS.items():
        data = horse_racing.comparisons(runs[~is_held], formula)
        fit = pdc.fit(data, utilities=utilities, sharpness=sharpness)
        scores = fit.predict(runs[is_held], unseen="average")["score"].to_numpy()
        rows[name] = held_out(runs[is_held], scores, fit.sharpness["estimate"])
        rows[name] |= {f"sd {k}": sd for k, sd in fit.sd.items()}
    report("With every fifth race held out", pd.DataFrame(rows).T, out / "jockeys.csv", 4)


if __name__ == "__main__":
    main()
