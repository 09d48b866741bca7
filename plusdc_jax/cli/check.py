from typing import TYPE_CHECKING

from typer import Exit

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import takes
from plusdc_jax.cli.inputs import read
from plusdc_jax.cli.models import penalties, priors
from plusdc_jax.cli.output import NO_MLE, Json, as_json

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


@takes(data=read, model=priors, penalty=penalties)
def check(data: "Comparisons", model: Keywords, penalty: Keywords, json: Json = False) -> None:
    """Say whether the model can be estimated, and if not, why not."""
    utilities = model["utilities"] or ("fixed" if model["drift"] is None else "random")
    report = pdc.check(data, utilities=utilities, **penalty)
    problems = [
        {
            **{name: getattr(each, name) for name in ("kind", "message", "groups", "covariates")},
            "direction": {
                "u": dict(zip(data.labels, each.direction.u, strict=True)),
                "v": dict(zip(data.covariate_names, each.direction.v, strict=True)),
            },
        }
        for each in report.problems
    ]
    record = {
        name: getattr(report, name) for name in ("identifiable", "mle_exists", "failed_conditions")
    }
    record |= {
        "items": data.n_items,
        "comparisons": len(data),
        "problems": problems,
        "notes": data.notes,
    }
    print(as_json(record) if json else report)
    if not report.mle_exists:
        raise Exit(NO_MLE)
