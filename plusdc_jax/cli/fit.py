import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import (
    MODEL,
    OUTPUT,
    UNCERTAINTY,
    flag,
    switch,
    takes,
)
from plusdc_jax.cli.inputs import read
from plusdc_jax.cli.models import model_options
from plusdc_jax.cli.output import NOT_CONVERGED, Json, as_json

if TYPE_CHECKING:
    import pandas as pd

    from plusdc_jax import Comparisons, Fit


@takes(data=read, model=model_options)
def fit(
    data: "Comparisons",
    model: Keywords,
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
    ranks: Annotated[
        bool, switch(UNCERTAINTY, "--ranks", "Simultaneous intervals for the ranks.")
    ] = False,
    json: Json = False,
    out: Annotated[Path | None, flag(OUTPUT, "DIR", "Save the fit and its tables here.")] = None,
) -> None:
    """Estimate utilities and coefficients from a table of results."""
    from plusdc_jax.estimation.solving import one_off
    from plusdc_jax.model.storage import FILE_NAME
    from plusdc_jax.model.summary import shown
    from plusdc_jax.runtime.files import to_csv, write_text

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
    return record | {"notes": result.notes}
