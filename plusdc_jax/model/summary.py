"""A fit's printed summary."""

import textwrap

import numpy as np
import pandas as pd

from plusdc_jax.core.status import Status
from plusdc_jax.data.weights import normalised
from plusdc_jax.direct import covariance
from plusdc_jax.errors import counted, listed, plain
from plusdc_jax.estimation.estimate import criteria
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.model.tables import coefficients, utilities

_SHOWN = 10
_FEW_CLUSTERS = 15
_TIES = {"efron": "Efron's rule", "breslow": "Breslow's rule", "split": "sharing the win"}


def summary(errors: Uncertainty) -> str:
    fit = errors.estimate
    data, options = fit.data, fit.options
    heading = f"PlusDC fit of {counted(data.n_items, 'item')} in {counted(len(data), 'comparison')}"
    if data.weight_kind == "counts" and not data.weighting.are_ones:
        heading += f" that count as {data.weights.sum():,.10g}"
    heading += f", ties by {_TIES[data.ties]}" if data.tied.any() else ""
    iterations = counted(fit.iterations, "iteration")
    aic, bic = criteria(fit.log_likelihood, fit.n_parameters, data)
    way = "optax" if options.trains else options.method
    status = f"Converged in {iterations}" + f" ({way})" * (way != "accelerated")
    if not fit.converged:
        status = f"*** NOT CONVERGED after {iterations} ***\n{Status.MAX_ITERATIONS.advice}"
    lines = [
        heading,
        status,
        f"Log-likelihood {fit.log_likelihood:,.3f}   AIC {aic:,.2f}   BIC {bic:,.2f}",
    ]

    table = coefficients(errors)
    if fit.local and len(table) > 3 * _SHOWN:
        lines += ["", f"The score has {len(table):,} parameters: see `coefficients` and `curve`."]
    elif len(table):
        lines += ["", "Coefficients", shown(table)]
    table = utilities(errors)
    whole = len(table) <= 2 * _SHOWN
    lines += ["", "Utilities" if whole else f"Utilities: the first {_SHOWN} of {len(table):,}"]
    lines += [shown(table if whole else table.head(_SHOWN)), ""]
    return "\n".join(lines + [textwrap.fill(note, 100) for note in _notes(errors)])


def shown(table: pd.DataFrame) -> str:
    def number(value: float) -> str:
        return f"{value:.4f}" if 1e-3 <= abs(value) < 1e6 or value == 0 else f"{value:.2e}"

    formats = {"z": "{:.2f}".format, "p_value": lambda p: "<1e-15" if p < 1e-15 else f"{p:.2g}"}
    formats["utility"] = lambda value: f"{value:z.4f}"
    table = table.set_axis([plain(name) for name in table.index])
    return table.to_string(float_format=number, formatters=formats, col_space=8)


def _notes(errors: Uncertainty) -> list[str]:
    fit = errors.estimate
    options, clusters = fit.options, fit.clusters
    if fit.local:
        notes = [
            "The score is not linear: this optimum is local, another start may find a better one, "
            "and it need not be unique. Standard errors do not apply."
        ]
    else:
        kind = "robust (sandwich)" if errors.sandwich else "from the observed information"
        if clusters is not None and fit.situation.has_dependence:
            kind = f"robust, in {counted(clusters.max() + 1, 'cluster')}"
            kind += ", and too small with so few" * bool(clusters.max() < _FEW_CLUSTERS)
        notes = [f"Intervals are {100 * fit.level:g}%; standard errors are {kind}."]
        if not errors.has_errors_of_u:
            notes += [
                f"Past {covariance.DENSE:,} items, those of u wait until asked for "
                "(u_std_error, --all-errors)."
            ]
    if options.ridge or options.ridge_v:
        notes += [
            f"Estimates are shrunk by a ridge of {options.ridge:g} on u and {options.ridge_v:g} "
            "on v."
        ]
        if errors.has_errors_of_u:
            notes[-1] += (
                f" That leaves {errors.effective_parameters:,.1f} of {fit.n_parameters:,} "
                "parameters in effect."
            )
    if biased := _likely_biased(errors):
        notes += [
            f"Warning: with so few comparisons an item, the bias of {listed(biased)} may exceed "
            "half a standard error, and plain intervals cover too seldom. Use correct_bias=True "
            "(--correct-bias)."
        ]
    return notes + list(fit.notes)


def _likely_biased(errors: Uncertainty) -> list[str]:
    fit = errors.estimate
    """Roughly, estimating n utilities inflates v by a share of n over the choices made."""
    data = fit.data
    if fit.local or fit.v_corrected is not None:
        return []
    weights = normalised(data.weights, data.weighting.kind)
    share = (data.n_items - 1) / (weights @ np.minimum(data.ranked, data.sizes - 1))
    large = share * np.abs(fit.v) > errors.v_std_error / 2
    return [name for name, flag in zip(data.covariate_names, large, strict=True) if flag]
