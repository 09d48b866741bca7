import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import MODEL, OUTPUT, UNCERTAINTY, flag, switch, takes
from plusdc_jax.cli.inputs import read
from plusdc_jax.cli.models import penalties, priors
from plusdc_jax.cli.output import NOT_CONVERGED, Json, as_json, origin
from plusdc_jax.cli.views import view_options

if TYPE_CHECKING:
    import pandas as pd

    from plusdc_jax import Comparisons, Fit


@takes(data=read, model=priors, penalty=penalties, view=view_options)
def fit(
    data: "Comparisons",
    model: Keywords,
    penalty: Keywords,
    view: Keywords,
    method: Annotated[str, flag(MODEL, "accelerated|am", "The solver.")] = "accelerated",
    tol: Annotated[float | None, flag(MODEL, "X", "The solver's tolerance.")] = None,
    max_iterations: Annotated[int | None, flag(MODEL, "N", "The limit on sweeps.")] = None,
    robust: Annotated[bool, switch(UNCERTAINTY, "--robust", "Sandwich standard errors.")] = False,
    cluster: Annotated[
        str | None, flag(UNCERTAINTY, "COL", "Cluster-robust standard errors.")
    ] = None,
    correct_bias: Annotated[
        bool, switch(UNCERTAINTY, "--correct-bias", "Also give v less its bias.")
    ] = False,
    bootstrap_bias: Annotated[
        bool, switch(UNCERTAINTY, "--bootstrap-bias", "The same, by the parametric bootstrap.")
    ] = False,
    seed: Annotated[int, flag(UNCERTAINTY, "N", "For the bootstrap and the rank intervals.")] = 0,
    level: Annotated[float, flag(UNCERTAINTY, "X", "Of the intervals.")] = 0.95,
    all_errors: Annotated[
        bool, switch(UNCERTAINTY, "--all-errors", "Standard errors of u past 5,000 items too.")
    ] = False,
    json: Json = False,
    out: Annotated[
        Path | None, flag(OUTPUT, "DIR", "Save the fit, its tables and a report here.")
    ] = None,
) -> None:
    """Estimate utilities and coefficients from a table of results."""
    from plusdc_jax.estimation.solving import one_off
    from plusdc_jax.model.leaderboard import View
    from plusdc_jax.model.storage import FILE_NAME
    from plusdc_jax.model.summary import summary as summarise
    from plusdc_jax.runtime.files import to_csv, write_text

    showing = View(**view)
    with one_off():
        result = pdc.fit(
            data,
            method=method,
            tol=tol,
            max_iterations=max_iterations,
            robust=robust,
            cluster=cluster,
            correct_bias="bootstrap" if bootstrap_bias else correct_bias,
            level=level,
            seed=seed,
            **model,
            **penalty,
        )
    if all_errors:
        _ = result.u_std_error
    utilities = showing.table(result)
    summary = summarise(
        result.uncertainty, utilities, showing.title, 1 if showing.scale == "elo" else 4
    )
    if showing.quasi:
        worst = result.quasi.worst_error
        summary += f"\nQuasi-standard errors are off by at most {worst:.1%} for any contrast."
    print(as_json(_record(result, utilities) | {"scale": showing.scale}) if json else summary)
    if out is not None:
        made = origin()
        pdc.Fit.of(result, origin=made).save(out / FILE_NAME)
        for name, table in _tables(result, utilities).items():
            write_text(out / f"{name}.csv", to_csv(table))
        write_text(out / "summary.txt", summary + "\n")
        from plusdc_jax.report.fits import page  # Imports matplotlib.

        write_text(out / "report.html", page(result, showing, origin=made))
    if not result.converged:
        raise Exit(NOT_CONVERGED)


def _tables(result: "Fit", utilities: "pd.DataFrame") -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    tables = {
        "utilities": utilities.reset_index(),
        "coefficients": result.coefficients.reset_index(),
    }
    if result.effects:
        tables["effects"] = pd.concat(result.effects, names=["set"]).reset_index()
    if result.drift is not None:
        tables["history"] = result.history
    return tables


def _record(result: "Fit", utilities: "pd.DataFrame") -> dict[str, object]:
    record: dict[str, object] = {
        "status": result.status,
        "items": len(result.u),
        "comparisons": len(result.data),
    }
    record |= {name: getattr(result, name) for name in ("iterations", "log_likelihood", "level")}
    with warnings.catch_warnings(action="ignore", category=pdc.DataWarning):  # It is in the notes.
        record |= {"aic": result.aic, "bic": result.bic, "parameters": result.n_parameters}
    if "std_error" in utilities:
        record["effective_parameters"] = result.effective_parameters
    record["weight_kind"] = result.data.weight_kind
    for letter, table in (("u", utilities), ("v", result.coefficients)):
        for column in table.columns.drop(["comparisons", "z"], errors="ignore"):
            key = letter if column in ("utility", "estimate") else f"{letter}_{column}"
            record[key] = table[column].to_dict()
    record.setdefault("u_std_error", {})
    record |= {"sd": result.sd, "drift": result.drift}
    for key, column in (("effects", "effect"), ("effects_std_error", "std_error")):
        record[key] = {name: dict(each.get(column, {})) for name, each in result.effects.items()}
    if result.scales:
        record["log_marginal_likelihood"] = result.log_marginal_likelihood
    if result.data.ties == "davidson":
        record |= {
            "log_delta": result.log_delta,
            "log_delta_std_error": result.ties["std_error"].to_dict(),
        }
    if "quasi_std_error" in utilities:
        record["quasi_worst_error"] = result.quasi.worst_error
        record |= {
            f"quasi_{name}": getattr(result.quasi, name)
            for name in ("pair_errors", "contrast_errors")
        }
    return record | {"notes": result.notes}
