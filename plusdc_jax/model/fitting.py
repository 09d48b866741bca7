"""`fit`: check that there is an estimate, then find it."""

from typing import Any

import jax
import numpy as np

from plusdc_jax._parallel import settings
from plusdc_jax.core import Edges, Params, Solution, Status
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.estimator import Estimator
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.packing import pack
from plusdc_jax.data.table import tidy
from plusdc_jax.diagnostics.checking import check, require_comparisons
from plusdc_jax.errors import (
    ConvergenceWarning,
    InputError,
    NoMLEError,
    check_choice,
    check_number,
    warn,
)
from plusdc_jax.model.operations import Situation, require
from plusdc_jax.model.options import Options
from plusdc_jax.model.result import Fit
from plusdc_jax.model.scores import Score


def fit(
    data: Comparisons,
    *,
    method: str = "accelerated",
    ridge: float = 0.0,
    ridge_v: float = 0.0,
    score: Any = None,
    init: Any = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    robust: bool = False,
    cluster: Any = None,
    correct_bias: bool | str = False,
    level: float = 0.95,
    seed: int = 0,
) -> Fit:
    """Estimate the utilities u and the coefficients v by maximum likelihood.

    Args:
        data: the comparisons.
        method: "accelerated", or "am" for the paper's Algorithm 1.
        ridge: subtract `ridge / 2 * |u|²` from the summed log-likelihood.
        ridge_v: subtract `ridge_v / 2 * |v|²`, with v in the covariates' own units.
        score: a `Score`, or a function `f(v, x)` whose starting v is `init`. Linear by default.
        init: where to start: an earlier `Fit`, or `core.Params(u, v)`.
        tol: for "accelerated", the estimated error left in any score (1e-7); for "am", the
            last round's gain in log-likelihood a comparison (1e-10).
        max_iterations: the limit on sweeps or an optimiser's steps: 1,000, or 5,000 with a score.
        robust: give sandwich standard errors.
        cluster: give cluster-robust ones, by this column or by one value for each comparison.
        correct_bias: also give v less its bias, found by the "analytic" way (or True), or by
            the "bootstrap".
        level: of the intervals in the tables.
        seed: for a score's starts and held-out comparisons, and for the bootstrap.

    Raises:
        NoMLEError: if the likelihood has no unique maximum. It says why.

    >>> result = fit(Comparisons.from_orderings([["a", "b"]] * 3 + [["b", "a"]]))
    >>> result.u.round(4).tolist()
    [0.5493, -0.5493]
    """
    if score is not None and not isinstance(score, Score):
        both = isinstance(init, Fit | Params)
        score, init = Score(score, init.v if both else init), init if both else None
    options = Options(method, ridge, ridge_v, tol, max_iterations, score, seed)
    check_number("level", level, 0.001, 0.999999)
    correction = "analytic" if correct_bias is True else correct_bias
    if correction:
        check_choice("correct_bias", correction, ("analytic", "bootstrap"))
    require_comparisons(data)
    clusters = None
    if cluster is not None:
        clusters, names = data._groups(cluster, "cluster")
        if len(names) < 2:
            raise InputError(
                "cluster has one value throughout, and robust errors need many clusters."
            )
    situation = Situation(data, options, bool(robust) or cluster is not None, clusters)
    notes = require("sandwich", situation) if situation.robust else ()
    notes += require(f"{correction} bias", situation) if correction else ()
    require_maximum(data, options)

    result = solve(data, options, init)._replace(
        _clusters=clusters, _robust=situation.robust, _notes=notes, level=level
    )
    if not result.converged:
        advice = Status.MAX_ITERATIONS.advice
        warn(f"NOT CONVERGED after {result.iterations:,} iterations. {advice}", ConvergenceWarning)
    elif correction:
        from plusdc_jax.model.correction import bias

        result = result._replace(v_corrected=result.v - bias(result, str(correction)))
    return result


def require_maximum(data: Comparisons, options: Options) -> None:
    """With a score that is not linear, only the part of the check that concerns u applies."""
    report = check(data, ridge=options.ridge, ridge_v=1.0 if options.score else options.ridge_v)
    if not report.mle_exists:
        raise NoMLEError(report)


def solve(data: Comparisons, options: Options, init: Any = None) -> Fit:
    """Fit data that are known to have a maximum."""
    units = options.units(data)
    packed, run = (pack(data._tally), _run_tally) if data._tally else (pack(units), _run)
    u, v = _start(data, options, init)
    with settings():
        estimator = options.estimator(
            (data._spelled_out() if options.score else data).covariates, v
        )
        solution = jax.tree.map(np.array, run(estimator, packed.edges, packed.padded(u)))
    status = Status(int(solution.status))
    if status not in (Status.CONVERGED, Status.MAX_ITERATIONS):
        raise InputError(f"The fit cannot start. {Status.NOT_FINITE.advice}")
    return Fit(
        data=data,
        u=solution.params.u[: data.n_items],
        v=solution.params.v,
        log_likelihood=float(solution.log_likelihood),
        status=str(status),
        iterations=int(solution.iterations),
        _options=options,
    )


def _estimate(estimator: Estimator, edges: Edges, u: Any) -> Solution:
    return estimator(edges, u, verify=False)


# A tally is small, but stands for data that are not.
_run, _run_tally = jit()(_estimate), jit(hot=True)(_estimate)


def _start(data: Comparisons, options: Options, init: Any) -> tuple[np.ndarray, Any]:
    n, d = data.n_items, data.covariates.shape[1]
    if init is None:
        return np.zeros(n), None
    if isinstance(init, Fit):
        known, earlier = init.data._positions, init._options.score
        u = np.append(init.u, 0)[[known.get(tidy(label), -1) for label in data.labels]]
        if options.score or earlier:
            same = options.score and earlier and options.score.function is earlier.function
            return u, init.v if same else None
        values = dict(zip(init.data.covariate_names, init.v, strict=True))
        return u, np.array([values.get(name, 0.0) for name in data.covariate_names])
    if not isinstance(init, tuple) or len(init) != 2:
        raise InputError("init must be an earlier Fit, or core.Params(u, v).")
    u, v = np.zeros(n) if init[0] is None else np.asarray(init[0], float), init[1]
    if u.shape != (n,) or (options.score is None and v is not None and np.shape(v) != (d,)):
        raise InputError(
            f"init must have u of shape [{n}], in the order of data.labels, and v of shape [{d}]."
        )
    return u, v
