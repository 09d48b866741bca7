"""Methods that run on the host: a replicate becomes `Comparisons`, and any function fits them."""

import contextlib
from collections.abc import Sequence

import jax
import numpy as np

from plusdc_jax.core import Edges, Params, Status
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import set_term
from plusdc_jax.errors import InputError, NoMLEError, listed
from plusdc_jax.estimation.operations import Situation, require, require_model
from plusdc_jax.estimation.solving import one_off, solve
from plusdc_jax.inference.correction import analytic_bias
from plusdc_jax.model.result import Fit
from plusdc_jax.prediction.linear import Linear
from plusdc_jax.studies.drawing import DENSE_ITEMS, Cell, draw_alone
from plusdc_jax.studies.fitting import seen
from plusdc_jax.studies.measures import Outcome
from plusdc_jax.studies.methods import Setting
from plusdc_jax.studies.parts import true_scales, with_parts
from plusdc_jax.studies.replicate import Drawn, Estimates, checked
from plusdc_jax.studies.study import Study


def run_on_host(
    study: Study, cell: Cell, settings: Sequence[Setting], replicates: range
) -> tuple[Params, np.ndarray, list[Outcome]]:
    """The truths, the counts of edges and each method's outcome, stacked over the replicates."""
    rows = []
    for replicate in replicates:
        drawn = Drawn(*draw_alone(study.truth, cell, replicate))
        count = np.count_nonzero(drawn.edges.buckets[0].stages)
        truth, whole = drawn.truth, None
        if study.truth.has_parts and (
            whole := as_comparisons(drawn.edges, cell.n, cell.covariates)
        ):
            truth, whole = with_parts(study.truth, cell, replicate, truth, whole)
        found = [_outcome(study, cell, each, _given(each, cell, drawn, whole)) for each in settings]
        rows.append((Params(truth.u[: cell.n], truth.v), count, found))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


def as_comparisons(edges: Edges, n: int, names: Sequence[str]) -> Comparisons | None:
    """The items are labelled 0 to n - 1. None if there is no comparison."""
    drawn, stages = Drawn(Params(np.zeros(0), None), edges), np.ravel(edges.buckets[0].stages)
    used = stages > 0
    if not used.any():
        return None
    items, x = np.asarray(drawn.items)[used], np.asarray(drawn.covariates)[used]
    sizes = (items >= 0).sum(1)
    ranked = np.where(stages[used] == sizes - 1, sizes, stages[used])
    return Comparisons.from_padded(items, x, n_items=n, ranked=ranked, names=list(names))


def check_on_host(study: Study, cell: Cell, setting: Setting) -> None:
    """Refuse now what no replicate would allow."""
    method, truth = setting.method, study.truth
    if method.host is None and setting.precision != "float64":
        raise InputError("such a model is fitted in float64. Leave out precision.")
    if method.function is not None or (study.statistics and method.host is None):
        raise InputError("JAX functions see only the paper's model. Use Method(host=) instead.")
    if method.breaking and (truth.has_parts or method.robust):
        raise InputError(
            "breaking takes no truth with sets, times, delta or team_size, and with robust none of "
            "those parts in the method. Leave it out."
        )
    if method.drift is not None and truth.times < 2:
        raise InputError("drift needs a truth with times. Give it some, as in times = 10.")
    if method.sets and not truth.sets:
        raise InputError("sets = true needs a truth with sets. Give it some.")
    if unfitted := setting.options.sd.keys() - {"utilities", *(truth.sets if method.sets else ())}:
        raise InputError(
            f"sd names {listed(unfitted)}. That needs sets = true, and a truth with it."
        )
    if taken := truth.sets.keys() & set(cell.covariates):
        raise InputError(f"the set {listed(taken)} is named as a covariate is. Rename it.")
    classes = cell.values.classes
    sizes = [cell.shape.size] if classes is None else [size for size in classes.ranges[0] if size]
    if truth.has_parts and min(sizes) <= truth.team_size:
        raise InputError(
            f"edges of {min(sizes)} make no two sides of {truth.team_size}. Enlarge them."
        )
    if max(map(int, truth.delta), default=0) > -(-cell.shape.size // truth.team_size):
        raise InputError("delta has a tie of more sides than any edge holds. Leave that size out.")
    example = Comparisons.from_padded([range(min(2 * truth.team_size, cell.n))], n_items=cell.n)
    if truth.has_parts:
        example = with_parts(truth, cell, 0, Params(np.zeros(cell.n), np.zeros(0)), example)[1]
    situation = Situation(_as_asked(setting, example), setting.options, method.robust)
    require_model(situation)
    if method.correct_bias:
        require("analytic bias", situation)


def _as_asked(setting: Setting, data: Comparisons) -> Comparisons:
    terms = [term for term, names in data.terms.items() if names or setting.method.sets]
    ties = setting.method.ties or "efron"
    return data.with_terms(terms).replace(ties=ties, tied=data.tied & (ties != "first"))


def _given(
    setting: Setting, cell: Cell, drawn: Drawn, whole: Comparisons | None
) -> Comparisons | None:
    """What a method sees. `whole` is the replicate under a truth with parts."""
    names = np.array(cell.covariates, str)[setting.kept].tolist()
    if whole is None:
        edges = seen(drawn.edges, setting.top, setting.method.breaking, (*setting.kept.tolist(),))
        data = as_comparisons(edges, cell.n, names)
        return data and _as_asked(setting, data)
    sides = whole.sides
    shown = (sides.place[sides.tied_spans()[0]] < setting.top)[whole.side_of_slot]
    ranked = np.minimum(whole.ranked, np.add.reduceat(shown.astype(int), whole.offsets[:-1]))
    data = whole.with_terms([*names, *map(set_term, whole.sets)])
    return _as_asked(setting, data.replace(ranked=ranked, tied=whole.tied & shown))


def _solved(setting: Setting, data: Comparisons) -> Fit:
    found = Fit.of(solve(data, setting.options), robust=setting.method.robust)
    if setting.method.correct_bias and found.converged:
        return Fit.of(found, v_corrected=found.v - analytic_bias(found.uncertainty))
    return found


def _scales(study: Study, cell: Cell, setting: Setting, result: object) -> dict[str, float]:
    """The estimate and the error of each sd and δ that the method fits."""
    method, options, known = setting.method, setting.options, true_scales(study.truth, cell)
    sets = ["utilities"] * (options.utilities == "random") + [*study.truth.sets] * method.sets
    names = [f"sd_{name}" for name in sets if name not in options.sd]
    names += ["drift"] * (options.drift == "auto")
    names += [name for name in known if name.startswith("log_delta") and method.ties == "davidson"]
    found: dict[str, float] = {}
    if isinstance(result, Fit):
        found = {f"sd_{name}": sd for name, sd in result.sd.items()} | result.scales
        found |= {f"log_delta{size}": each for size, each in result.log_delta.items()}
    return {
        f"{name}_{kind}": found.get(name, np.nan) - base
        for name in names
        for kind, base in (("estimate", 0), ("bias", known.get(name, np.nan)))
    }


def _outcome(study: Study, cell: Cell, setting: Setting, data: Comparisons | None) -> Outcome:
    """With every field an array of its full size, so that replicates stack."""
    host, kept, n = setting.method.host, setting.kept, cell.n
    result: object = Estimates(np.full(n, np.nan), status=Status.NO_MLE)
    with contextlib.suppress(NoMLEError), one_off():
        if data is not None:
            result = host(data) if host else _solved(setting, data)
    scales = _scales(study, cell, setting, result)
    if isinstance(result, Fit):
        result = _from_fit(result, study.inference)
    found = checked(result, n, int(kept.sum()))
    u_errors, v, v_errors = np.full(n, np.nan), *np.full((2, len(kept)), np.nan)
    for whole, part, where in (
        (u_errors, found.u_std_error, slice(None)),
        (v, found.v, kept),
        (v_errors, found.v_std_error, kept),
    ):
        whole[where] = np.nan if part is None else part
    found = found._replace(u=np.asarray(found.u), v=v, u_std_error=u_errors, v_std_error=v_errors)
    return Outcome(found, errors=scales)


def _from_fit(fit: Fit, inference: bool) -> Estimates:
    found = Estimates(fit.u, fit.v, status=Status[fit.status.upper()], iterations=fit.iterations)
    if inference and found.status == Status.CONVERGED:
        n, of_u = len(fit.u), None
        if n <= DENSE_ITEMS and fit.options.utilities != "none":
            of_u = fit.uncertainty.standing_errors(Linear.of(fit.model.u_at), np.full(n, 1 / n))
        found = found._replace(u_std_error=of_u, v_std_error=fit.v_std_error)
    return found if fit.v_corrected is None else found._replace(v=fit.v_corrected)
