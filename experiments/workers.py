"""Whether a sharpness for each voter forecasts the LLMFAO battles better."""

import pandas as pd

import plusdc_jax as pdc
from experiments.common import folders, report

ORIGIN = "The battles are Dmitry Ustalov's LLMFAO, labelled by crowd workers (CC BY 4.0)."


def main() -> None:
    folder, out = folders(__doc__, "llmfao", ["battles.csv"], ORIGIN)
    data = pdc.read_matches(
        folder / "battles.csv",
        items=("model_a", "model_b"),
        winner="winner",
        sides={"chars": ("chars_a", "chars_b")},
        covariates="log1p(chars)",
        draws="davidson",
    )
    scores = {}
    for name, sharpness in (("alike", None), ("by worker", "(1|worker)")):
        folds = pdc.cross_validate(data, sharpness=sharpness).scores
        scores[name] = folds[folds["model"] == "plusdc"].set_index("fold")["full"]
    table = pd.DataFrame(scores).assign(gain=lambda each: each["by worker"] - each["alike"])
    sd = pdc.fit(data, sharpness="(1|worker)").sd["worker"]
    title = f"Held-out log-likelihood a battle; the workers' log sharpness has an sd of {sd:.2f}"
    report(title, table.agg(["mean", "sem"]), out / "workers.csv", digits=4)


if __name__ == "__main__":
    main()
