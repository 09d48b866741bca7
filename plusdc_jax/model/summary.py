"""A fit's printed summary."""

import textwrap

import numpy as np
import pandas as pd

from plusdc_jax.core.status import Status
from plusdc_jax.data.ties import tied_share
from plusdc_jax.data.weights import normalised
from plusdc_jax.direct import covariance
from plusdc_jax.errors import counted, listed, plain
from plusdc_jax.estimation.estimate import Estimate, criteria
from plusdc_jax.estimation.models import Model
from plusdc_jax.inference.uncertainty import ROUGH, Uncertainty
from plusdc_jax.model.tables import coefficients, effects, sharpness, ties, utilities

_SHOWN = 10
_FEW_CLUSTERS = 15
_TIES = {
    "efron": "Efron's rule",
    "breslow": "Breslow's rule",
    "split": "sharing the win",
    "davidson": "Davidson's model",
    "exact": "their exact likelihood",
}


def heading(fit: Estimate) -> list[str]:
    data, options = fit.data, fit.options
    title = f"PlusDC fit of {counted(data.n_items, 'item')} in {counted(len(data), 'comparison')}"
    if data.weight_kind == "counts" and not data.weighting.are_ones:
        title += f" that count as {data.weights.sum():,.10g}"
    title += f", ties by {_TIES[data.ties]}" if data.sides.tied.any() and data.ties in _TIES else ""
    iterations = counted(fit.iterations, "iteration")
    aic, bic = criteria(fit.log_marginal_likelihood, fit.n_parameters, data)
    way = options.method
    status = f"Converged in {iterations}" + f" ({way})" * (way != "accelerated")
    if options.trains:
        status = f"Trained in {counted(fit.iterations, 'step')}"
    if not fit.converged:
        status = f"*** NOT CONVERGED after {iterations} ***\n{Status.MAX_ITERATIONS.advice}"
    return [
        title,
        status,
        f"Log-likelihood {fit.log_likelihood:,.3f}"
        + f"   AIC {aic:,.2f}   BIC {bic:,.2f}" * bool(np.isfinite(aic)),
    ]


def scales(fit: Estimate) -> list[str]:
    estimated = Model(fit.data, fit.options).open_names
    return [_scale(fit, name, name in estimated) for name in fit.scales]


def summary(
    errors: Uncertainty,
    leaders: pd.DataFrame | None = None,
    title: str = "Utilities",
    digits: int = 4,
) -> str:
    fit, lines = errors.estimate, heading(errors.estimate)
    if fit.scales:
        lines += ["", "Standard deviations", *scales(fit)]
    table = coefficients(errors)
    if table.index.name == "parameter" and len(table) > 3 * _SHOWN:
        lines += ["", f"The score has {len(table):,} parameters: see `coefficients` and `curve`."]
    elif len(table):
        lines += ["", "Coefficients", shown(table)]
    if fit.log_delta:
        lines += ["", "Ties, by size", shown(ties(errors))]
    if fit.data.sharpness:
        lines += _section(
            "Sharpness, on the log scale", sharpness(errors).dropna(axis=1, how="all")
        )
    if fit.options.utilities != "none":
        lines += _section(title, utilities(errors) if leaders is None else leaders, digits)
    for name, table in effects(errors).items():
        lines += _section(f"Effects of {plain(name)}", table)
    return "\n".join([*lines, "", *(textwrap.fill(note, 100) for note in notes(errors))])


def _scale(fit: Estimate, name: str, estimated: bool) -> str:
    value, way = fit.scales[name], "estimated" if estimated else "given"
    if estimated and not value:
        way += " at zero: the results show no such variation"
    if name == "drift" and fit.data.times:
        way += "; over one " + ("day" if fit.data.times.dated else "unit of time")
    return f"{plain(name)}: {value:.4g} ({way})"


def _section(title: str, table: pd.DataFrame, digits: int = 4) -> list[str]:
    if len(table) <= 2 * _SHOWN:
        return ["", title, shown(table, digits)]
    return ["", f"{title}: the first {_SHOWN} of {len(table):,}", shown(table.head(_SHOWN), digits)]


def shown(table: pd.DataFrame, digits: int = 4) -> str:
    def number(value: float) -> str:
        return f"{value:.{digits}f}" if 1e-3 <= abs(value) < 1e6 or value == 0 else f"{value:.2e}"

    formats = {"z": "{:.2f}".format, "p_value": lambda p: "<1e-15" if p < 1e-15 else f"{p:.2g}"}
    formats["utility"] = lambda value: f"{value:z.{digits}f}"
    table = table.set_axis([plain(name) for name in table.index])
    return table.to_string(float_format=number, formatters=formats, col_space=8, na_rep="")


def notes(errors: Uncertainty) -> list[str]:
    fit = errors.estimate
    options, clusters = fit.options, fit.clusters
    notes = [
        "The score is not linear: this optimum is local, another start may find a better one, "
        "and it need not be unique."
    ] * fit.local
    if errors.refusal:
        notes += [errors.refusal]
    else:
        kind = "robust (sandwich)" if errors.sandwich else "from the observed information"
        if clusters is not None and fit.situation.has_dependence:
            kind = f"robust, in {counted(clusters.max() + 1, 'cluster')}"
            kind += ", and too small with so few" * bool(clusters.max() < _FEW_CLUSTERS)
        notes += [f"Intervals are {100 * fit.level:g}%; standard errors are {kind}."]
        notes += [ROUGH] * errors.is_approximate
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
        if errors.has_errors_of_u and np.isfinite(errors.effective_parameters):
            notes[-1] += (
                f" That leaves {errors.effective_parameters:,.1f} of {fit.n_parameters:,} "
                "parameters in effect."
            )
    if (
        fit.data.ties in ("efron", "split")
        and not fit.data.ties_named
        and tied_share(fit.data) > 0.1
    ):
        notes += [
            f"{tied_share(fit.data):.0%} of the results are ties. To model and predict them, use "
            "Davidson's model: --draws davidson for matches, --ties davidson for rankings."
        ]
    if biased := _likely_biased(errors):
        notes += [
            f"Warning: with so few comparisons an item, the bias of {listed(biased)} may exceed "
            "half a standard error, and plain intervals cover too seldom. Use correct_bias=True "
            "(--correct-bias)."
        ]
    return notes + list(fit.notes)


def _likely_biased(errors: Uncertainty) -> list[str]:
    """Roughly, estimating n utilities inflates v by a share of n over the choices made."""
    fit = errors.estimate
    data = fit.data
    if fit.local or fit.v_corrected is not None or fit.scales or fit.options.firth:
        return []
    if fit.options.utilities == "none":
        return []
    weights = normalised(data.weights, data.weighting.kind)
    share = (data.n_items - 1) / (weights @ np.minimum(data.ranked, data.sizes - 1))
    large = share * np.abs(fit.v) > errors.v_std_error / 2
    return [name for name, flag in zip(data.covariate_names, large, strict=True) if flag]
