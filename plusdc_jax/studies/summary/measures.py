"""Each replicate's measures, from estimates and the truth. They do not know how a method works."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from plusdc_jax.core import Params, Status
from plusdc_jax.errors import InputError, listed
from plusdc_jax.studies.spec.methods import Setting
from plusdc_jax.studies.spec.replicate import Estimates
from plusdc_jax.studies.spec.study import FACTS, Study
from plusdc_jax.studies.summary.fresh import Fresh

FURTHER = "+"
"""In a chunk, it marks the columns that only a study with methods or a sweep shows."""

Columns = dict[str, np.ndarray]


class Outcome(NamedTuple):
    """One method's estimates, and what had to be worked out beside its data."""

    estimates: Estimates
    bias: ArrayLike | None = None
    """The estimated bias of v."""
    errors: Mapping[str, ArrayLike] = {}
    """Of a score that is not linear; or the estimates and errors of sds and of δ."""
    statistics: Mapping[str, ArrayLike] = {}
    scales: Mapping[str, ArrayLike] = {}
    """The estimated sds and each log δ."""
    effects: ArrayLike | None = None
    """Unless its score is a line in the covariates, its values at the fresh ones."""
    factors: ArrayLike | None = None
    """The sharpness of each place."""


def measure(
    study: Study,
    setting: Setting,
    n: int,
    truth: Params,
    edges: np.ndarray,
    outcome: Outcome,
    fresh: Fresh | None,
) -> Columns:
    """Every array has the replicates on its first axis. Those of u may have room past n."""
    found = outcome.estimates
    margin = NormalDist().inv_cdf((1 + study.level) / 2)
    u, true_u = np.asarray(found.u, float)[:, :n], np.asarray(truth.u)[:, :n]
    with np.errstate(all="ignore"):
        u = u - u.mean(1, keepdims=True)
        columns = {"u_error": np.abs(u - true_u).max(1), "v_error": np.full(len(u), np.nan)}
        further = _of_u(u, true_u, min(study.top_k or min(10, n // 2), n))
        if study.inference and found.u_std_error is not None:
            errors = np.asarray(found.u_std_error, float)[:, :n]
            by_item = _of_intervals(u, true_u, errors, margin)
            further |= {f"u_{name}": values.mean(1) for name, values in by_item.items()}
            further["u_std_error"] = np.sqrt(np.square(errors).mean(1))
            further |= {"u1_bias": u[:, 0] - true_u[:, 0], "u1_std_error": errors[:, 0]}
        if found.v is not None and not callable(study.truth.score):
            first, later = _of_v(study, setting, np.asarray(truth.v), outcome, margin)
            columns, further = columns | first, further | later
        if fresh and (outcome.effects is not None or found.v is not None):
            effects = outcome.effects
            if effects is None:
                effects = np.where(setting.kept, _final(setting, outcome), 0) @ fresh.x.T
            columns |= fresh.errors(
                true_u, u, np.asarray(effects, float), np.asarray(outcome.factors)
            )
    columns |= {name: np.asarray(each) for name, each in outcome.errors.items()}
    shown = {*further, "method", *study.sweep} if study.compares else set()
    if taken := outcome.statistics.keys() & {*FACTS, *columns, *shown}:
        raise InputError(
            f"statistics returns {listed(taken)}, which a study records itself. Choose another "
            "name."
        )
    columns |= {name: np.asarray(each) for name, each in outcome.statistics.items()}
    columns |= {FURTHER + name: each for name, each in further.items()}
    status = np.asarray(found.status)
    status = np.where(np.isfinite(u).all(1) | (status != 0), status, Status.NOT_FINITE)
    return {
        "status": np.array([str(Status(each)) for each in status]),
        "edges": edges,
        "iterations": np.asarray(found.iterations),
        **{name: np.where(status == 0, each, np.nan) for name, each in columns.items()},
    }


def _of_u(u: np.ndarray, truth: np.ndarray, k: int) -> Columns:
    ranks = [
        pd.DataFrame(each).rank(axis=1).to_numpy() - (u.shape[1] + 1) / 2 for each in (u, truth)
    ]
    norms = np.sqrt(np.square(ranks).sum(2).prod(0))
    chosen = np.take_along_axis(truth, np.argsort(-u, 1)[:, :k], 1)
    return {
        # Centred errors add up to zero, so the bias that can be seen is that away from the centre.
        "u_bias": (np.where(truth < 0, -1, 1) * (u - truth)).mean(1),
        "u_mse": np.square(u - truth).mean(1),
        "u_rank_correlation": (ranks[0] * ranks[1]).sum(1) / norms,
        "u_top_k": (chosen >= np.sort(truth, 1)[:, [-k]]).mean(1),
    }


def _of_v(
    study: Study, setting: Setting, truth: np.ndarray, outcome: Outcome, margin: float
) -> tuple[Columns, Columns]:
    """The columns that every study shows, and the further ones."""
    found, kept = outcome.estimates, setting.kept & study.truth.is_linear_in
    plain = np.where(kept, np.asarray(found.v, float), np.nan)
    corrected = plain if outcome.bias is None else plain - np.asarray(outcome.bias)
    v = np.where(kept, _final(setting, outcome), np.nan)
    first, later = {"estimate": v, "bias": v - truth}, {}
    if study.inference and found.v_std_error is not None:
        errors = np.where(kept, np.asarray(found.v_std_error, float), np.nan)
        later = _of_intervals(v, truth, errors, margin)
        first |= {name: later.pop(name) for name in ("std_error", "covered")}
        if not study.methods and outcome.bias is not None:
            covered = _of_intervals(corrected, truth, errors, margin)["covered"]
            first |= {"corrected_bias": corrected - truth, "corrected_covered": covered}
    # Over some of the coefficients, the largest error would flatter a method that omits others.
    overall = {"v_error": np.abs(v - truth).max(1, initial=0)} if kept.all() else {}
    return overall | _by_coefficient(first), _by_coefficient(later)


def _final(setting: Setting, outcome: Outcome) -> np.ndarray:
    v, corrects = np.asarray(outcome.estimates.v, float), setting.method.correct_bias
    return v - np.asarray(outcome.bias) if corrects and outcome.bias is not None else v


def _of_intervals(
    estimate: np.ndarray, truth: np.ndarray, errors: np.ndarray, margin: float
) -> Columns:
    return {
        "std_error": errors,
        "covered": np.heaviside(margin * errors - np.abs(estimate - truth), 1),
        "interval_length": 2 * margin * errors,
        "rejected": np.heaviside(np.abs(estimate) - margin * errors, 0),
    }


def _by_coefficient(measures: Columns) -> Columns:
    return {
        f"v{k}_{name}": column
        for name, values in measures.items()
        for k, column in enumerate(values.T, 1)
    }
