import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import MODEL, OUTPUT, UNCERTAINTY, flag, switch, takes
from plusdc_jax.cli.inputs import read
from plusdc_jax.cli.models import learned, penalties, priors
from plusdc_jax.cli.output import NOT_CONVERGED, Json, Title
from plusdc_jax.cli.views import view_options

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


@takes(data=read, model=priors, penalty=penalties, score=learned, view=view_options)
def fit(
    data: "Comparisons",
    model: Keywords,
    penalty: Keywords,
    score: Keywords,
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
    seed: Annotated[
        int, flag(UNCERTAINTY, "N", "For a network, the bootstrap and rank intervals.")
    ] = 0,
    level: Annotated[float, flag(UNCERTAINTY, "X", "Of the intervals.")] = 0.95,
    all_errors: Annotated[
        bool, switch(UNCERTAINTY, "--all-errors", "Standard errors of u past 5,000 items too.")
    ] = False,
    json: Json = False,
    out: Annotated[
        Path | None, flag(OUTPUT, "DIR", "Save the fit, its tables and a report here.")
    ] = None,
    title: Title = None,
) -> None:
    """Estimate utilities and coefficients from a table of results."""
    from plusdc_jax.cli import fit_output  # Imports pandas.
    from plusdc_jax.estimation.routes.choice import one_off

    showing = fit_output.View(**view)
    with contextlib.nullcontext() if bootstrap_bias else one_off():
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
            **score,
        )
    if all_errors:
        _ = result.u_std_error
    fit_output.show(result, showing, json, out, title)
    if not result.converged:
        raise Exit(NOT_CONVERGED)
