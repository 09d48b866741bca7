from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import OUTPUT, SEARCH, flag, takes
from plusdc_jax.cli.inputs import read
from plusdc_jax.cli.models import priors
from plusdc_jax.cli.output import Json, as_json
from plusdc_jax.runtime.files import to_csv, write_text

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


@takes(data=read, model=priors)
def select(
    data: "Comparisons",
    model: Keywords,
    criterion: Annotated[str, flag(SEARCH, "bic|aic", "What ranks the models.")] = "bic",
    search: Annotated[
        str, flag(SEARCH, "auto|exhaustive|stepwise", "Which subsets to try.")
    ] = "auto",
    keep: Annotated[list[str] | None, flag(SEARCH, "TERM", "A term that every model has.")] = None,
    json: Json = False,
    out: Annotated[Path | None, flag(OUTPUT, "DIR", "Write models.csv here.")] = None,
) -> None:
    """Rank subsets of the covariates by BIC or AIC."""
    result = pdc.select(data, criterion=criterion, search=search, keep=keep or (), **model)
    models = result.models
    record = {"criterion": criterion, "search": result.search, "models": models.to_dict("records")}
    print(as_json(record | {"notes": data.notes + result.notes}) if json else result)
    if out is not None:
        joined = {name: models[name].map(" + ".join) for name in ("terms", "covariates")}
        write_text(out / "models.csv", to_csv(models.assign(**joined)))
