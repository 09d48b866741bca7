from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import plusdc_jax as pdc
from plusdc_jax.cli.inputs import reads_comparisons
from plusdc_jax.cli.output import Json, as_json

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


@reads_comparisons
def select(
    data: "Comparisons",
    criterion: Annotated[str, Option(metavar="bic|aic", help="What ranks the models.")] = "bic",
    search: Annotated[
        str, Option(metavar="auto|exhaustive|stepwise", help="Which subsets to try.")
    ] = "auto",
    keep: Annotated[
        list[str] | None, Option(metavar="TERM", help="A term that every model has.")
    ] = None,
    json: Json = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write models.csv here.")] = None,
) -> None:
    """Rank subsets of the covariates by BIC or AIC."""
    from plusdc_jax.runtime.files import to_csv, write_text

    result = pdc.select(data, criterion=criterion, search=search, keep=keep or ())
    models = result.models
    record = {"criterion": criterion, "search": result.search, "models": models.to_dict("records")}
    print(as_json(record | {"notes": data.notes + result.notes}) if json else result)
    if out is not None:
        joined = {name: models[name].map(" + ".join) for name in ("terms", "covariates")}
        write_text(out / "models.csv", to_csv(models.assign(**joined)))
