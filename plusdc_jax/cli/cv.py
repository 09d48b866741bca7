from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import plusdc_jax as pdc
from plusdc_jax.cli.inputs import Ridge, RidgeV, reads_comparisons
from plusdc_jax.cli.output import Json, as_json

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


@reads_comparisons
def cv(
    data: "Comparisons",
    folds: Annotated[int, Option(metavar="K", help="The number of folds.")] = 10,
    group: Annotated[str | None, Option(metavar="COL", help="Keep each group in one fold.")] = None,
    time: Annotated[
        str | None, Option(metavar="COL", help="Predict each fold from earlier ones.")
    ] = None,
    top: Annotated[int, Option(metavar="K", help="Also score the first K places.")] = 3,
    baseline: Annotated[
        list[str] | None, Option(metavar="COL", help="A column of scores to compare with.")
    ] = None,
    unseen: Annotated[
        str, Option(metavar="average|skip", help="For an item that a fold has not fitted.")
    ] = "average",
    ridge: Ridge = 0.0,
    ridge_v: RidgeV = 0.0,
    seed: Annotated[int, Option(metavar="N", help="For dealing the folds.")] = 0,
    json: Json = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the tables and a figure here.")
    ] = None,
) -> None:
    """Cross-validate the model, beside plain Plackett–Luce and any baseline."""
    from plusdc_jax.runtime.files import to_csv, write_text

    result = pdc.cross_validate(
        data,
        folds,
        group=group,
        time=time,
        top=top,
        baseline=baseline or (),
        unseen=unseen,
        ridge=ridge,
        ridge_v=ridge_v,
        seed=seed,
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
