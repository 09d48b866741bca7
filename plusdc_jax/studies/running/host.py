"""Methods that run on the host: a replicate becomes `Comparisons`, and any function fits them."""

from collections.abc import Sequence

import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import Params, Status
from plusdc_jax.core.breaking import broken
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.levels import set_term
from plusdc_jax.data.sharpness import SharpnessTerms
from plusdc_jax.errors import (
    DataWarning,
    DivergedError,
    InputError,
    NoMLEError,
    check_choice,
    filtering,
    listed,
)
from plusdc_jax.estimation.networks import bound
from plusdc_jax.estimation.operations import Situation, require, require_model
from plusdc_jax.estimation.routes.choice import one_off, solve
from plusdc_jax.formulas.formula import Formula, learn
from plusdc_jax.formulas.syntax import parse
from plusdc_jax.model.result import Fit
from plusdc_jax.prediction.design import Design
from plusdc_jax.prediction.linear import Linear
from plusdc_jax.studies.drawing.cells import DENSE_ITEMS, Cell
from plusdc_jax.studies.drawing.fresh import typical_covariates
from plusdc_jax.studies.drawing.held import Held, as_comparisons
from plusdc_jax.studies.drawing.parts import with_parts
from plusdc_jax.studies.running.failures import MethodError
from plusdc_jax.studies.running.fitting import scales_of, seen
from plusdc_jax.studies.spec.methods import Setting
from plusdc_jax.studies.spec.replicate import Estimates, checked
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.summary.measures import Outcome


def check_parts(study: Study, cell: Cell, setting: Setting) -> None:
    """Refuse now what no replicate would allow."""
    method, truth = setting.method, study.truth
    if (method.firth or method.formula) and (setting.precision != "float64" or study.statistics):
        what = "Firth's penalty" if method.firth else "a formula"
        raise InputError(
            f"{what} runs on the host, in float64. Leave out precision and statistics."
        )
    if method.formula:
        x = np.asarray(typical_covariates(truth, cell.values.knobs))
        terms = expanded(method.formula, cell.covariates, x)[2]
        if setting.options.score:
            bound(setting.options.score, terms)
    if method.breaking and truth.has_parts:
        raise InputError(
            "breaking does not go with a truth that has sets, teams, times, delta, sharpness or "
            "judges. Leave out breaking."
        )
    if method.breaking and method.robust and setting.route == "host":
        raise InputError(
            "breaking has no robust errors in a method with formula, firth or host. Leave out "
            "robust."
        )
    if method.drift is not None and truth.times < 2:
        raise InputError("drift needs a truth with times. Give it some, as in times = 10.")
    if method.sets and not truth.sets:
        raise InputError("sets = true needs a truth with sets. Give it some.")
    if method.has_judges and not truth.judges:
        raise InputError("(1|judge) needs a truth with judges. Give it some.")
    if method.stages > max(1, min(-(-cell.shape.size // truth.team_size) - 1, setting.top)):
        raise InputError(f"no ranking has a choice at place {method.stages}. Use fewer stages.")
    fitted = {"utilities", *(truth.sets if method.sets else ()), *["judge"] * method.has_judges}
    if unfitted := setting.options.sd.keys() - fitted:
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
    method, own = setting.method, None
    if method.sharpness:
        own = SharpnessTerms(
            method.sharpness, method.stages, None, {}, np.zeros((len(data), 0)), {}
        )
        if method.has_judges and data.sharpness:
            own = own._replace(variables=data.sharpness.variables, sets=data.sharpness.sets)
    elif method.host:
        own = data.sharpness
    tied = data.tied & (ties != "first")
    return data.with_terms(terms).replace(ties=ties, tied=tied, sharpness=own)


def given(setting: Setting, cell: Cell, replicate: Held) -> Comparisons | None:
    """What a method sees. The device is given all covariates, and holds those that are not kept."""
    names, whole = np.array(cell.covariates, str)[setting.kept].tolist(), replicate.whole
    names = names if setting.route == "host" or setting.options.score else cell.covariates
    if whole is None:
        edges, kind = (
            seen(replicate.edges, setting.top, (*(each in names for each in cell.covariates),)),
            setting.method.breaking,
        )
        data = as_comparisons(broken(edges, kind) if kind else edges, cell.n, names)
        return data and _as_asked(setting, data)
    whole = whole.with_terms([*names, *map(set_term, whole.sets)])
    if setting.top >= cell.shape.size:
        return _as_asked(setting, whole)
    sides = whole.sides
    shown = (sides.place[sides.tied_spans()[0]] < setting.top)[whole.side_of_slot]
    ranked = np.minimum(whole.ranked, np.add.reduceat(shown.astype(int), whole.offsets[:-1]))
    return _as_asked(setting, whole.replace(ranked=ranked, tied=whole.tied & shown))


def expanded(
    text: str, names: Sequence[str], x: np.ndarray
) -> tuple[Formula, np.ndarray, dict[str, list[str]]]:
    used = [name for term in parse(text)[1] for factor in term for name in factor.variables]
    for name in used:
        check_choice("each variable of formula", name, names)
    return learn(text, {name: x[:, names.index(name)] for name in used}, None)


def _solved(setting: Setting, data: Comparisons) -> Fit:
    if setting.method.formula:
        formula, x, terms = expanded(setting.method.formula, data.covariate_names, data.covariates)
        sets = {term: names for term, names in data.terms.items() if not names}
        data = data.replace(covariates=x, terms=terms | sets, formula=formula)
    found = Fit.of(solve(data, setting.options), robust=setting.method.robust)
    if setting.method.correct_bias and found.converged:
        return Fit.of(found, v_corrected=found.v - found.uncertainty.bias())
    return found


def fit_on_host(
    study: Study, cell: Cell, setting: Setting, data: Comparisons | None, fresh: np.ndarray | None
) -> Outcome:
    """With every field an array of its full size, so that replicates stack."""
    host, kept, n = setting.method.host, setting.kept, cell.n
    result: object = Estimates(np.full(n, np.nan), status=Status.NO_MLE)
    names, scales = np.array(cell.covariates, str)[kept].tolist(), {}
    effects = None if fresh is None else np.full(len(fresh), np.nan)
    try:
        with one_off():
            if data is not None:
                result = host(data) if host else _solved(setting, data)
        if isinstance(result, Fit):
            if fresh is not None:
                effects = _effects(result, dict(zip(cell.covariates, fresh.T, strict=True)))
            scales = dict(scales_of(result.params))
            result = _from_fit(result, study.inference, names)
        elif fresh is not None and np.shape(v := getattr(result, "v", 0.0)) == (len(names),):
            effects = fresh[:, kept] @ np.asarray(v)
    except NoMLEError:
        pass
    except DivergedError:
        result = Estimates(np.full(n, np.nan), status=Status.NOT_FINITE)
    except Exception as error:
        raise MethodError from error
    found = checked(result, n, int(kept.sum()))
    u_errors, v, v_errors = np.full(n, np.nan), *np.full((2, len(kept)), np.nan)
    for whole, part, where in (
        (u_errors, found.u_std_error, slice(None)),
        (v, found.v, kept),
        (v_errors, found.v_std_error, kept),
    ):
        whole[where] = np.nan if part is None else part
    found = found._replace(u=np.asarray(found.u), v=v, u_std_error=u_errors, v_std_error=v_errors)
    return Outcome(found, scales=scales, effects=effects)


def _effects(fit: Fit, columns: dict[str, np.ndarray]) -> np.ndarray:
    """NaN if the fit has covariates of its own making."""
    formula, names, count = fit.data.formula, fit.data.covariate_names, len(columns["x1"])
    if not columns.keys() >= set(formula.variables if formula else names):
        return np.full(count, np.nan)
    x = np.reshape([columns.get(name, np.zeros(count)) for name in names], (-1, count)).T
    with filtering(DataWarning, ".* is continued there"):  # A few always lie past the fitted range.
        x = formula.at(columns) if formula else x  # type: ignore[arg-type]
    if fit.v_corrected is not None:
        fit = Fit.of(fit, v=fit.v_corrected)
    items = np.arange(count) % len(fit.u)
    return Design(fit, np.full(count, -1), covariates=x, seen_as=items).scores


def _from_fit(fit: Fit, inference: bool, names: list[str]) -> Estimates:
    """Of the covariates with these names, only those that enter as a line have a coefficient."""
    formula, network, own = fit.data.formula, fit.options.network, fit.data.covariate_names
    v = fit.v if fit.v_corrected is None else fit.v_corrected
    if fit.local:
        own = [own[at] for at in network.linear] if network else []
        v = network.coefficients(fit.v)[: len(own)] if network else np.zeros(0)
    places: PyTree = np.s_[:-1]
    if fit.local or formula:
        terms = [term for term, columns in fit.data.terms.items() if columns and term not in names]
        bent = {name for term in terms for name in formula.variables_of(term)} if formula else ()
        places = [own.index(name) if name in own and name not in bent else -1 for name in names]
    status, of_u, of_v = Status[fit.status.upper()], None, None
    if inference and status == Status.CONVERGED and not fit.uncertainty.refusal:
        if (n := len(fit.u)) <= DENSE_ITEMS and fit.options.utilities != "none":
            of_u = fit.uncertainty.standing_errors(Linear.of(fit.model.u_at), np.full(n, 1 / n))
        of_v = np.append(fit.v_std_error if own else [], np.nan)[places]
    return Estimates(fit.u, np.append(v, np.nan)[places], of_u, of_v, status, fit.iterations)
