from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import FOLDS, MODEL, OUTPUT, flag, takes
from plusdc_jax.cli.inputs import read
from plusdc_jax.cli.models import learned, penalties, priors
from plusdc_jax.cli.output import Json, as_json
from plusdc_jax.runtime.files import to_csv, write_text

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


@takes(data=read, model=priors, penalty=penalties, score=learned)
def cv(
    data: "Comparisons",
    model: Keywords,
    penalty: Keywords,
    score: Keywords,
    folds: Annotated[int, flag(FOLDS, "K", "The number of folds.")] = 10,
    group: Annotated[str | None, flag(FOLDS, "COL", "Keep each group in one fold.")] = None,
    top: Annotated[int, flag(OUTPUT, "K", "Also score the first K places.")] = 3,
    baseline: Annotated[
        list[str] | None, flag(MODEL, "COL", "A column of scores to compare with.")
    ] = None,
    unseen: Annotated[
        str, flag(MODEL, "average|skip", "For an item that a fold has not fitted.")
    ] = "average",
    seed: Annotated[int, flag(FOLDS, "N", "For dealing the folds.")] = 0,
    json: Json = False,
    out: Annotated[Path | None, flag(OUTPUT, "DIR", "Write the tables and a figure here.")] = None,
) -> None:
    """Cross-validate the model, beside plain Plackett–Luce and any baseline."""
    result = pdc.cross_validate(
        data,
        folds,
        group=group,
        top=top,
        baseline=baseline or (),
        unseen=unseen,
        seed=seed,
        **model,
        **penalty,
        **score,
    )
    tables = {
        "summary": result.summary.reset_index(),
        "scores": result.scores,
        "folds": result.folds.reset_index(),
    }
    record = {name: table.to_dict("records") for name, table in tables.items()}
    print(as_json(record | {"notes": data.notes + result.notes}) if json else result)
    if out is not None:
        from plusdc_jax.plots.style import save

        for name, table in tables.items():
            write_text(out / f"cv_{name}.csv", to_csv(table))
        save(pdc.plots.cross_validation(result), out / "cv.png")
