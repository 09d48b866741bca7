"""Subset search by AIC or BIC. Each subset is a mask on one solver."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

from plusdc_jax.aliases import Source
from plusdc_jax.core.params import Params
from plusdc_jax.core.status import Status
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.diagnostics.checking import require_comparisons
from plusdc_jax.diagnostics.report import Report
from plusdc_jax.direct import covariance
from plusdc_jax.errors import ConvergenceWarning, InputError, NoMLEError, check_choice, plain, warn
from plusdc_jax.estimation.estimate import criteria
from plusdc_jax.estimation.existence import require_maximum, verdict
from plusdc_jax.estimation.models import Model, for_data
from plusdc_jax.estimation.operations import Situation, require, require_model
from plusdc_jax.estimation.options import Options, utilities_under
from plusdc_jax.estimation.routes.choice import route_for, solve
from plusdc_jax.estimation.routes.interface import Found, Variant
from plusdc_jax.estimation.timeline import timed
from plusdc_jax.model.result import Fit
from plusdc_jax.readers.sharpness import sharpened
from plusdc_jax.runtime.views import card

EXHAUSTIVE_TERMS = 8
"""Up to here, "auto" tries every subset."""
MAX_EXHAUSTIVE_TERMS = 16

Subset = frozenset[str]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection:
    models: pd.DataFrame
    """Every model tried, best first. Those with no estimate come last, with NaN."""
    criterion: str
    search: str
    _data: Comparisons
    notes: tuple[str, ...] = ()
    """What the criteria take for granted."""
    _options: Options = dataclasses.field(default_factory=Options)

    @functools.cached_property
    def best(self) -> Fit:
        """The fit of the best model."""
        data = self._data.with_terms(self.models["terms"].iloc[0])
        return Fit.of(solve(data, for_data(self._options, data)))

    def _repr_html_(self) -> str:
        table = self.models.set_index(self.models["terms"].map(" + ".join).replace("", "(none)"))
        shown = table[["status", "log_likelihood", "aic", "bic", "behind"]]
        return card(f"Models by {self.criterion.upper()}", shown, *self.notes)

    def __repr__(self) -> str:
        table = self.models.head(20)
        shown = table[
            ["log_likelihood", "aic", "bic", "behind", f"{self.criterion}_per_comparison"]
        ].copy()
        shown.insert(0, "terms", [plain(" + ".join(terms)) or "(none)" for terms in table["terms"]])
        if (table["status"] != "converged").any():
            shown["status"] = table["status"]
        way = f"{self.criterion.upper()} ({self.search} search)"
        heading = f"The best {len(table)} of {len(self.models)} models by {way}"
        body = shown.to_string(index=False, float_format="{:.3f}".format)
        return "\n".join([heading, body, *self.notes])


def select(
    data: Comparisons,
    *,
    criterion: str = "bic",
    search: str = "auto",
    keep: Sequence[str] = (),
    utilities: str | None = None,
    sd: Mapping[str, float] | None = None,
    time: Source = None,
    drift: float | str | None = None,
    period: str | None = None,
    date_order: str | None = None,
    sharpness: str | None = None,
) -> Selection:
    """Rank subsets of the formula's terms. A term with several columns enters whole.

    Args:
        data: comparisons with all the candidate terms.
        criterion: "bic" or "aic", with n - 1 + d parameters and N comparisons.
        search: "exhaustive"; "stepwise", which starts from none and adds or drops the best term
            until no step helps; or "auto", which is exhaustive up to 8 terms.
        keep: terms that every model has.

    The other options are those of `fit`. A set `(1|col)` is a term, and random effects are
    integrated out of the criteria.
    """
    check_choice("criterion", criterion, ("bic", "aic"))
    check_choice("search", search, ("auto", "exhaustive", "stepwise"))
    require_comparisons(data)
    data = sharpened(data, sharpness)
    options = Options(utilities=utilities_under(utilities, drift), sd=sd or {}, drift=drift)
    data = timed(data, time, drift, period, date_order)
    require_model(Situation(data, options))
    notes = require("select", Situation(data, options))
    smallest = data.with_terms(keep)
    base, open_terms = (
        frozenset(smallest.terms),
        [term for term in data.terms if term not in smallest.terms],
    )
    if search == "auto":
        search = "exhaustive" if len(open_terms) <= EXHAUSTIVE_TERMS else "stepwise"
    if search == "exhaustive" and len(open_terms) > MAX_EXHAUSTIVE_TERMS:
        raise InputError(
            f"An exhaustive search takes up to {MAX_EXHAUSTIVE_TERMS} terms, not "
            f'{len(open_terms)}. Use "stepwise".'
        )

    models = _Models(data, dataclasses.replace(options, tol=1e-6))
    models.add([base], near=base)
    if models.found[base] is None:
        require_maximum(smallest, options)
    if search == "exhaustive":
        choices = (
            itertools.combinations(open_terms, count) for count in range(len(open_terms) + 1)
        )
        models.add((base | set(terms) for terms in itertools.chain(*choices)), near=base)
    else:
        current = None
        while (best := frozenset(models.table(criterion)["terms"].iloc[0])) != current:
            current = best
            models.add((current ^ {term} for term in open_terms), near=current)

    table = models.table(criterion)
    if models.failures and not any(models.found.values()):
        raise next(iter(models.failures.values()))
    if failed := (table["status"] != "converged").sum():
        reasons = (
            f"With {' + '.join(sorted(subset))}: {cast(Report, error.report).problems[0].message}"
            for subset, error in models.failures.items()
            if subset
        )
        warn(
            f"{failed} of {len(table)} models have no estimate, and are listed last. "
            + next(reasons, "`check` says why."),
            ConvergenceWarning,
        )
    return Selection(table, criterion, search, data, notes, options)


class _Models:
    """The models fitted so far."""

    def __init__(self, data: Comparisons, options: Options) -> None:
        self.data, self.options, self.route = data, options, route_for(data, options)
        self.model = Model(data, options)
        if self.model.components and self.model.n_effects > covariance.DENSE:
            raise InputError(
                f"AIC and BIC take up to {covariance.DENSE:,} effects if some are random. Compare "
                "larger models with cross_validate."
            )
        self.healthy = verdict(data, options).mle_exists
        """If the full model has a maximum, so has every subset."""
        self.found: dict[Subset, Found | None] = {}
        self.failures: dict[Subset, NoMLEError] = {}
        """Those that only fitting shows, such as an sd that the results say nothing about."""

    def _mask(self, subset: Subset) -> np.ndarray:
        return np.array(
            [term in subset for term, names in self.data.terms.items() for _ in names], bool
        )

    def add(self, subsets: Iterable[Subset], near: Subset) -> None:
        """Fit the new ones among these, starting from the estimates of `near`."""
        new = dict.fromkeys(each for each in subsets if each not in self.found)
        self.found |= new
        viable = [
            each
            for each in new
            if self.healthy or verdict(self.data.with_terms(each), self.options).mle_exists
        ]
        earlier = self.found.get(near)
        start = earlier.params if earlier else Params(np.zeros(self.model.n_effects), None)
        if self.model.components or self.data.sharpness:
            self.found |= {each: self._with_own_sds(each) for each in viable}
        elif viable:
            (u, v), *others = self.route.solve_many(
                start, lambda at: Variant(free=self._mask(viable[at])), len(viable), verify=False
            )
            for at, each in enumerate(viable):
                self.found[each] = Found(Params(u[at], v[at]), *(column[at] for column in others))

    def _with_own_sds(self, subset: Subset) -> Found | None:
        """With the marginal log-likelihood."""
        data = self.data.with_terms(subset)
        try:
            fit = solve(data, for_data(self.options, data))
        except NoMLEError as error:
            self.failures[subset] = error
            return None
        facts = Status[fit.status.upper()], fit.iterations, fit.log_marginal_likelihood
        return Found(fit.unknowns, *map(np.asarray, facts))

    def _parameters(self, subset: Subset) -> int:
        if self.model.components or self.data.sharpness:
            return Model(self.data.with_terms(subset), self.options).n_parameters
        return self.model.n_parameters - int((~self._mask(subset)).sum())

    def table(self, criterion: str) -> pd.DataFrame:
        rows = []
        for subset, solution in self.found.items():
            terms = [term for term in self.data.terms if term in subset]
            names = [name for term in terms for name in self.data.terms[term]]
            status = Status(int(solution.status)) if solution else Status.NO_MLE
            value = float(solution.log_likelihood) if solution and not status else np.nan
            rows.append((terms, names, self._parameters(subset), str(status), value))
        table = pd.DataFrame(
            rows, columns=["terms", "covariates", "parameters", "status", "log_likelihood"]
        )
        table["aic"], table["bic"] = criteria(
            table["log_likelihood"], table["parameters"], self.data
        )
        table["behind"] = table[criterion] - table[criterion].min()
        for name in ("log_likelihood", "aic", "bic"):
            table[f"{name}_per_comparison"] = table[name] / self.data.weights.sum()
        return table.sort_values(criterion, kind="stable", ignore_index=True)
