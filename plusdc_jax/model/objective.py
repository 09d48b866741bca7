"""`objective`: the model that `fit` maximises, as a pytree for your own JAX code."""

from collections.abc import Callable, Mapping

from plusdc_jax.aliases import PyTree, Source
from plusdc_jax.core.objective import Objective
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.diagnostics.checking import require_comparisons
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.objectives import objective_of
from plusdc_jax.estimation.operations import Situation, require_model
from plusdc_jax.estimation.options import Options, utilities_under
from plusdc_jax.estimation.score_setup import prepared
from plusdc_jax.estimation.scores import Score, as_score
from plusdc_jax.estimation.timeline import timed
from plusdc_jax.estimation.trained import require_linear_terms
from plusdc_jax.readers.sharpness import sharpened


def objective(
    data: Comparisons,
    *,
    ridge: float = 0.0,
    ridge_v: float = 0.0,
    score: Score | Callable[[PyTree, PyTree], PyTree] | None = None,
    init: PyTree = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    utilities: str | None = None,
    sd: Mapping[str, float] | None = None,
    time: Source = None,
    drift: float | str | None = None,
    period: str | None = None,
    date_order: str | None = None,
    firth: bool = False,
    sharpness: str | None = None,
) -> Objective:
    """The model of these data, with methods that work under `jit`, `vmap` and `grad`.

    The options are those of `fit`, but `init` is only the starting v of a score function.

    >>> model = objective(Comparisons.from_orderings([["a", "b"]] * 3 + [["b", "a"]]))
    >>> print(f"{model.solve().params.u[0]:.3f}")
    0.549
    """
    if firth:
        raise InputError(
            'Firth\'s penalty runs on the host alone. Use fit(firth=True), or utilities="random".'
        )
    score = as_score(score)
    if score is not None and not isinstance(score, Score):
        score, init = Score(score, init), None
    if score is None and init is not None:
        raise InputError(
            "init is the starting v of a score function. Give score=, or leave it out."
        )
    options = Options(
        ridge=ridge,
        ridge_v=ridge_v,
        tol=tol,
        max_iterations=max_iterations,
        score=score,
        seed=seed,
        utilities=utilities_under(utilities, drift),
        sd={} if sd is None else sd,
        drift=drift,
    )
    require_comparisons(data)
    data = sharpened(data, sharpness)
    data = timed(data, time, drift, period, date_order)
    require_model(Situation(data, options))
    model, starts = prepared(data, options, init)
    require_linear_terms(model, starts)
    return objective_of(model, starts)
