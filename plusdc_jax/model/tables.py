"""A fit as tables, and as a printed summary."""

import math
import textwrap
from typing import Any

import jax
import numpy as np
import pandas as pd

from plusdc_jax.core import Status
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.weights import normalised
from plusdc_jax.errors import counted, listed, plain
from plusdc_jax.model.estimate import Estimate, criteria
from plusdc_jax.model.uncertainty import DENSE_ITEMS

_SHOWN = 10
_FEW_CLUSTERS = 15
_TIES = {"efron": "Efron's rule", "breslow": "Breslow's rule", "split": "sharing the win"}


def has_errors_of_u(fit: Estimate) -> bool:
    return not fit.local and (len(fit.u) <= DENSE_ITEMS or "u_std_error" in fit.__dict__)


def ranks_of(u: np.ndarray) -> np.ndarray:
    """1 is best. Utilities that differ by less than the solver's error share a rank."""
    return 1 + np.searchsorted(np.sort(-u), -u - 1e-9)


def intervals(fit: Estimate, values: Any, errors: Any, prefix: str = "") -> dict[str, Any]:
    return {f"{prefix}lower": values - fit._z * errors, f"{prefix}upper": values + fit._z * errors}


def p_values(z: np.ndarray) -> np.ndarray:
    return np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z])


def utilities(fit: Estimate) -> pd.DataFrame:
    columns = {"rank": ranks_of(fit.u), "utility": fit.u}
    if has_errors_of_u(fit):
        columns |= {"std_error": fit.u_std_error, **intervals(fit, fit.u, fit.u_std_error)}
    columns["comparisons"] = _appearances(fit.data)
    index = pd.Index(fit.data.labels, name="item", tupleize_cols=False)
    return pd.DataFrame(columns, index).sort_values("rank", kind="stable")


def _appearances(data: Comparisons) -> np.ndarray:
    if data.weight_kind != "counts":
        return np.bincount(data.items, minlength=data.n_items)
    totals = np.bincount(data.items, data.weights[data._owner], data.n_items)
    return totals.astype(np.int64) if data.weighting.are_whole else totals


def coefficients(fit: Estimate) -> pd.DataFrame:
    if fit.local:
        entries = {
            (jax.tree_util.keystr(path, simple=True, separator=".") or "v")
            + (str(list(at)) if at else ""): value
            for path, leaf in jax.tree.leaves_with_path(fit.v)
            for at, value in np.ndenumerate(leaf)
        }
        return pd.DataFrame({"estimate": entries}).rename_axis("parameter")
    errors = fit.v_std_error
    columns = {"estimate": fit.v, "std_error": errors, **intervals(fit, fit.v, errors)}
    columns |= {"z": fit.v / errors, "p_value": p_values(fit.v / errors)}
    if fit.v_corrected is not None:
        columns |= {
            "corrected": fit.v_corrected,
            **intervals(fit, fit.v_corrected, errors, "corrected_"),
        }
    return pd.DataFrame(columns, pd.Index(fit.data.covariate_names, name="covariate"))


def summary(fit: Estimate) -> str:
    data, options = fit.data, fit._options
    heading = f"PlusDC fit of {counted(data.n_items, 'item')} in {counted(len(data), 'comparison')}"
    if data.weight_kind == "counts" and not data.weighting.are_ones:
        heading += f" that count as {data.weights.sum():,.10g}"
    heading += f", ties by {_TIES[data.ties]}" if data.tied.any() else ""
    iterations = counted(fit.iterations, "iteration")
    aic, bic = criteria(fit.log_likelihood, fit.n_parameters, data)
    status = f"Converged in {iterations} ({'optax' if options.trains else options.method})"
    if not fit.converged:
        status = f"*** NOT CONVERGED after {iterations} ***\n{Status.MAX_ITERATIONS.advice}"
    lines = [
        heading,
        status,
        f"Log-likelihood {fit.log_likelihood:,.3f}   AIC {aic:,.2f}   BIC {bic:,.2f}",
    ]

    table = coefficients(fit)
    if fit.local and len(table) > 3 * _SHOWN:
        lines += ["", f"The score has {len(table):,} parameters: see `coefficients` and `curve`."]
    elif len(table):
        lines += ["", "Coefficients", shown(table)]
    table = utilities(fit)
    whole = len(table) <= 2 * _SHOWN
    lines += ["", "Utilities" if whole else f"Utilities: the first {_SHOWN} of {len(table):,}"]
    lines += [shown(table if whole else table.head(_SHOWN)), ""]
    return "\n".join(lines + [textwrap.fill(note, 100) for note in _notes(fit)])


def shown(table: pd.DataFrame) -> str:
    def number(value: float) -> str:
        return f"{value:.4f}" if 1e-3 <= abs(value) < 1e6 or value == 0 else f"{value:.2e}"

    formats = {"z": "{:.2f}".format, "p_value": lambda p: "<1e-15" if p < 1e-15 else f"{p:.2g}"}
    formats["utility"] = lambda value: f"{value:z.4f}"
    table = table.set_axis([plain(name) for name in table.index])
    return table.to_string(float_format=number, formatters=formats, col_space=8)


def _notes(fit: Estimate) -> list[str]:
    options, clusters = fit._options, fit._clusters
    if fit.local:
        notes = [
            "The score is not linear: this optimum is local, another start may find a better one, "
            "and it need not be unique. Standard errors do not apply."
        ]
    else:
        kind = "robust (sandwich)" if fit._sandwich else "from the observed information"
        if clusters is not None and fit._situation.has_dependence:
            kind = f"robust, in {counted(clusters.max() + 1, 'cluster')}"
            kind += ", and too small with so few" * bool(clusters.max() < _FEW_CLUSTERS)
        notes = [f"Intervals are {100 * fit.level:g}%; standard errors are {kind}."]
        if not has_errors_of_u(fit):
            notes += [
                f"Past {DENSE_ITEMS:,} items, those of u wait until asked for (u_std_error, "
                "--all-errors)."
            ]
    if options.ridge or options.ridge_v:
        notes += [
            f"Estimates are shrunk by a ridge of {options.ridge:g} on u and {options.ridge_v:g} "
            "on v."
        ]
        if has_errors_of_u(fit):
            notes[-1] += (
                f" That leaves {fit.effective_parameters:,.1f} of {fit.n_parameters:,} parameters "
                "in effect."
            )
    if biased := _likely_biased(fit):
        notes += [
            f"Warning: with so few comparisons an item, the bias of {listed(biased)} may exceed "
            "half a standard error, and plain intervals cover too seldom. Use correct_bias=True "
            "(--correct-bias)."
        ]
    return notes + list(fit.notes)


def _likely_biased(fit: Estimate) -> list[str]:
    """Roughly, estimating n utilities inflates v by a share of n over the choices made."""
    data = fit.data
    if fit.local or fit.v_corrected is not None:
        return []
    weights = normalised(data.weights, data.weighting.kind)
    share = (data.n_items - 1) / (weights @ np.minimum(data.ranked, data.sizes - 1))
    large = share * np.abs(fit.v) > fit.v_std_error / 2
    return [name for name, flag in zip(data.covariate_names, large, strict=True) if flag]
