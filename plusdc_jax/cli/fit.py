import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import plusdc_jax as pdc
from plusdc_jax.cli.inputs import Ridge, RidgeV, reads_comparisons
from plusdc_jax.cli.output import NOT_CONVERGED, Json, as_json

if TYPE_CHECKING:
    from plusdc_jax import Comparisons, Fit


@reads_comparisons
def fit(
    data: "Comparisons",
    method: Annotated[str, Option(metavar="accelerated|am", help="The solver.")] = "accelerated",
    ridge: Ridge = 0.0,
    ridge_v: RidgeV = 0.0,
    tol: Annotated[float | None, Option(metavar="X", help="The solver's tolerance.")] = None,
    max_iterations: Annotated[int | None, Option(metavar="N", help="The limit on sweeps.")] = None,
    robust: Annotated[bool, Option("--robust", help="Sandwich standard errors.")] = False,
    cluster: Annotated[
        str | None, Option(metavar="COL", help="Cluster-robust standard errors.")
    ] = None,
    correct_bias: Annotated[
        bool, Option("--correct-bias", help="Also give v less its bias.")
    ] = False,
    bootstrap_bias: Annotated[
        bool, Option("--bootstrap-bias", help="The same, by the parametric bootstrap.")
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="For the bootstrap and the rank intervals.")] = 0,
    level: Annotated[float, Option(metavar="X", help="Of the intervals.")] = 0.95,
    all_errors: Annotated[
        bool, Option("--all-errors", help="Standard errors of u past 5,000 items too.")
    ] = False,
    ranks: Annotated[bool, Option("--ranks", help="Simultaneous intervals for the ranks.")] = False,
    json: Json = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save the fit and its tables here.")
    ] = None,
) -> None:
    """Estimate utilities and coefficients from a table of results."""
    from plusdc_jax.model.storage import FILE_NAME
    from plusdc_jax.model.summary import shown
    from plusdc_jax.runtime.files import to_csv, write_text

    result = pdc.fit(
        data,
        method=method,
        ridge=ridge,
        ridge_v=ridge_v,
        tol=tol,
        max_iterations=max_iterations,
        robust=robust,
        cluster=cluster,
        correct_bias="bootstrap" if bootstrap_bias else correct_bias,
        level=level,
        seed=seed,
    )
    if all_errors:
        _ = result.u_std_error
    utilities, summary = result.utilities, str(result)
    if ranks:
        intervals = result.rank_intervals(seed=seed)
        utilities = utilities.join(intervals[["best", "worst"]].add_suffix("_rank"))
        summary += f"\n\nSimultaneous intervals for the ranks\n{shown(intervals.head(20))}"
    print(as_json(_record(result, utilities)) if json else summary)
    if out is not None:
        result.save(out / FILE_NAME)
        write_text(out / "utilities.csv", to_csv(utilities.reset_index()))
        write_text(out / "coefficients.csv", to_csv(result.coefficients.reset_index()))
        write_text(out / "summary.txt", summary + "\n")
    if not result.converged:
        raise Exit(NOT_CONVERGED)


def _record(result: "Fit", utilities: Any) -> dict[str, Any]:
    record: dict[str, Any] = {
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
    return record | {"notes": result.notes}
