"""`fit`: check that there is an estimate, then find it."""

from collections.abc import Callable, Mapping

from plusdc_jax import inference
from plusdc_jax.aliases import PyTree, Source
from plusdc_jax.core.params import Params, Parts
from plusdc_jax.core.status import Status
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.diagnostics.checking import require_comparisons
from plusdc_jax.errors import ConvergenceWarning, InputError, check_choice, check_number, warn
from plusdc_jax.estimation.operations import Situation, require, require_model
from plusdc_jax.estimation.options import Options, utilities_under
from plusdc_jax.estimation.routes.choice import solve
from plusdc_jax.estimation.scores import Score, as_score
from plusdc_jax.estimation.timeline import timed
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.model.result import Fit
from plusdc_jax.readers.sharpness import sharpened


def fit(
    data: Comparisons,
    *,
    method: str = "accelerated",
    ridge: float = 0.0,
    ridge_v: float = 0.0,
    score: Score | Callable[[PyTree, PyTree], PyTree] | None = None,
    init: Fit | PyTree = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    robust: bool = False,
    cluster: Source = None,
    correct_bias: bool | str = False,
    level: float = 0.95,
    seed: int = 0,
    utilities: str | None = None,
    sd: Mapping[str, float] | None = None,
    time: Source = None,
    drift: float | str | None = None,
    period: str | None = None,
    date_order: str | None = None,
    firth: bool = False,
    sharpness: str | None = None,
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
        seed: for a score's starts and held-out comparisons, the bootstrap, and stochastic traces.
        utilities: "fixed", the default; "random", with a normal prior; or "none".
        sd: of the "utilities" and of each set `(1|col)`, by name. The others are estimated.
        time: a column of dates or numbers, or one value a comparison.
        drift: the sd of a utility's change over one day or unit of time, or "auto".
        period: coarsen dates to the "week", "month" or "year".
        date_order: "day-first" or "month-first", for dates that do not show which.
        firth: maximise the likelihood with Firth's penalty, which keeps the estimates finite.
        sharpness: a formula for the log of the factor on the scores, such as "stage(6) + going".
            `stage(K)` gives later places their own, and `(1|judge)` each level, under a prior.

    Raises:
        NoMLEError: if the likelihood has no unique maximum. It says why.

    >>> result = fit(Comparisons.from_orderings([["a", "b"]] * 3 + [["b", "a"]]))
    >>> result.u.round(4).tolist()
    [0.5493, -0.5493]
    """
    score = as_score(score)
    if score is not None and not isinstance(score, Score):
        both = isinstance(init, Fit | Params | Parts)
        score, init = Score(score, init.v if both else init), init if both else None
    options = Options(
        method,
        ridge,
        ridge_v,
        tol,
        max_iterations,
        score,
        seed,
        utilities_under(utilities, drift),
        {} if sd is None else sd,
        drift,
        firth,
    )
    check_number("level", level, 0.001, 0.999999)
    correction = "analytic" if correct_bias is True else correct_bias
    if correction:
        check_choice("correct_bias", correction, ("analytic", "bootstrap"))
    require_comparisons(data)
    data = sharpened(data, sharpness)
    data, clusters = timed(data, time, drift, period, date_order), None
    if cluster is not None:
        clusters, names = data.groups(cluster, "cluster")
        if len(names) < 2:
            raise InputError(
                "cluster has one value throughout, and robust errors need many clusters."
            )
    situation = Situation(data, options, bool(robust) or cluster is not None, clusters)
    require_model(situation)
    notes = require("sandwich", situation) if situation.robust else ()
    notes += require(f"{correction} bias", situation) if correction else ()

    found = solve(data, options, init)
    result = Fit.of(found, clusters=clusters, robust=situation.robust, caveats=notes, level=level)
    if not result.converged:
        advice = Status.MAX_ITERATIONS.advice
        warn(f"NOT CONVERGED after {result.iterations:,} iterations. {advice}", ConvergenceWarning)
    elif correction == "analytic":
        result = Fit.of(result, v_corrected=result.v - Uncertainty(found).bias())
    elif correction:
        result = Fit.of(result, v_corrected=result.v - inference.bootstrap.bootstrap_bias(result))
    return result
