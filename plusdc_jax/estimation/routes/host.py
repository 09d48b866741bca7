"""The direct route: Newton's method in NumPy."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from plusdc_jax.core.composition import Composition
from plusdc_jax.core.params import Params
from plusdc_jax.core.posterior import Posterior
from plusdc_jax.core.solvers.deviations import Ending, Exact, estimate_deviations
from plusdc_jax.core.solvers.newton import DENSE, Mode, best_of, newton, plain_start, unstuck
from plusdc_jax.core.status import Status
from plusdc_jax.diagnostics.report import Problem, Report
from plusdc_jax.direct import covariance
from plusdc_jax.direct.firth import firth
from plusdc_jax.direct.sparse import Steps
from plusdc_jax.direct.traces import Probes
from plusdc_jax.errors import NoMLEError, listed
from plusdc_jax.estimation.existence import require_maximum, verdict
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.routes.interface import Found, Variant, stacked
from plusdc_jax.runtime.progress import tracked

_ON_TRIAL = 12
"""Steps to try before asking whether there is a maximum. Their end usually proves it, for less."""
_FAULTS = {
    Ending.UNSEEN: (
        "confounded",
        "The results say nothing about the sd of {}: its effects are the same for all sides of "
        "each comparison, or the fixed utilities and covariates absorb them. Remove it, give its "
        'sd, or use utilities="random" (--utilities random).',
    ),
    Ending.TWINS: (
        "confounded",
        "The sds of {} cannot be told apart: their levels coincide. Remove one of them, or give "
        "its sd (sd=, --sd).",
    ),
    Ending.BOUNDLESS: (
        "separated",
        "The sd of {} grows without bound: large effects would explain the results perfectly. "
        "Give its value (sd=, --sd NAME=X; drift=, --drift X).",
    ),
}


class Direct:
    def __init__(self, model: Model) -> None:
        self.model, options = model, model.options
        self.tol, self.limit = options.tol or 1e-7, options.iterations
        self.training: pd.DataFrame | None = None

    def solve(self, start: Params) -> Found:
        return self.solve_with_sds(start, {})[0]

    def solve_with_sds(
        self, start: Params, guesses: Mapping[str, float], starts: np.ndarray | None = None
    ) -> tuple[Found, dict[str, float]]:
        """Any sds that are not given are estimated, from `guesses` if there are some.

        A nonlinear score runs from each of its `starts`.
        """
        model, names = self.model, self.model.open_names

        @functools.cache
        def exists() -> bool:
            require_maximum(model.data, model.options)
            return True

        if names or model.score or model.data.sharpness:
            exists()
        if model.options.drift == "auto" and model.n_utilities == model.data.n_items:
            raise self._no_estimate(
                "confounded",
                "No item appears at two different times, so the drift does not show. Use a finer "
                'time, or utilities="random" without drift.',
            )
        sds = [guesses.get(each.name) or each.sd for each in model.components if each.name in names]
        whole = model.whole.with_sds(names, sds)
        if starts is None:
            whole, mode = self._maximum(whole, model.joined(*start), exists)
        elif model.options.trains:
            whole, mode = self._trained(whole, starts)
        else:
            posterior = whole.posterior()
            posterior = posterior.holding(posterior.sharp) if whole.sharpness else posterior
            begun = [unstuck(posterior, np.r_[start.u, each]) for each in starts]
            modes = [newton(posterior, each, self.tol, self.limit) for each in begun]
            mode = modes[best_of(posterior, Mode(*map(np.array, zip(*modes, strict=True))))]
            if (names or whole.sharpness) and np.isfinite(mode.log_likelihood):
                whole, mode = self._maximum(whole, mode.unknowns, exists)
        return self._found(mode), {each.name: float(each.sd) for each in whole.components}

    def _maximum(
        self, whole: Composition, start: np.ndarray, exists: Callable[[], bool]
    ) -> tuple[Composition, Mode]:
        names, posterior = self.model.open_names, whole.posterior()
        start = start if whole.is_marginal else plain_start(posterior, start)
        if not names and not whole.is_marginal:
            return whole, self._bounded(self._climb(posterior, start, exists))
        large = self.model.n_effects > covariance.DENSE
        traces = Probes(self.model.options.seed) if large else Exact
        found = estimate_deviations(whole, posterior, names, start, traces)
        if found.ending == Ending.FACTOR or (found.ending != 1 and self._far(found.unknowns) > 4):
            self._bounded(Mode(found.unknowns, np.nan, 0, False, False, True))
        if fault := _FAULTS.get(Ending(int(found.ending))):
            kind, message = fault
            culprits = listed(map(repr, itertools.compress(names, found.culprits)))
            raise self._no_estimate(kind, message.format(culprits))
        whole = whole.with_sds(names, found.sds)
        posterior = whole.inner() if whole.is_marginal else posterior.replace(prior=whole.prior)
        mode = self._bounded(self._climb(posterior, found.unknowns, exists))
        settled = mode.converged and found.ending == Ending.SETTLED
        return whole, mode._replace(iterations=mode.iterations + found.rounds, converged=settled)

    def _reaches(self, unknowns: np.ndarray) -> np.ndarray:
        """How far each factor of sharpness that has no prior moves the log of any comparison's."""
        terms, values = self.model.data.sharpness, unknowns[self.model.factors_at]
        return (
            values * np.r_[np.ones(terms.stages - 1), np.ptp(terms.columns, 0)] if terms else values
        )

    def _far(self, unknowns: np.ndarray) -> float:
        return float(np.abs(self._reaches(unknowns)).max(initial=0))

    def _bounded(self, mode: Mode) -> Mode:
        """Name the factors that run off."""
        far = self._far(mode.unknowns)
        if not self.model.data.sharpness or not (mode.runs_off or (far > 8 and not mode.converged)):
            return mode
        pairs = zip(self.model.factor_names, self._reaches(mode.unknowns), strict=True)
        ends = {name: "zero" if v < 0 else "infinity" for name, v in pairs if abs(v) >= far / 2}
        ways = listed(f"{name!r} runs to {end}" for name, end in ends.items())
        remedy = "Use fewer stages, merge levels, or give the levels a prior with (1|col)."
        for place in range(self.model.data.sharpness.stages, 1, -1):
            if ends.get(f"stage[{place}]") == "zero":
                fewer = f"use stage({place - 1})" if place > 2 else "leave out stage()"
                remedy = (
                    f"Place {place} looks like a lottery. Leave the places from {place} on blank "
                    f"in the table, which makes those items unranked, and {fewer}."
                )
        raise self._no_estimate(
            "separated",
            f"The sharpness has no estimate: the factor {ways or 'of a level runs off'}. "
            "Zero means that those choices do not follow the scores at all, and infinity that they "
            f"follow them perfectly, or that only they do. {remedy}",
        )

    def _trained(self, whole: Composition, starts: np.ndarray) -> tuple[Composition, Mode]:
        from plusdc_jax.estimation.trained import train  # Imports JAX.

        def maximum(given: Composition, start: np.ndarray) -> tuple[Composition, Mode]:
            return self._maximum(given, start, lambda: True)

        whole, mode, self.training = train(self.model, whole, starts, maximum)
        return whole, mode

    def _no_estimate(self, kind: str, message: str) -> NoMLEError:
        still = Params(np.zeros(len(self.model.u_at)), np.zeros(len(self.model.v_at)))
        return NoMLEError(Report((Problem(kind, message, still),)))

    def solve_many(
        self, start: Params, variant: Callable[[int], Variant], count: int, verify: bool
    ) -> Found:
        steps = tracked(range(count), count, "Fits")
        unknowns = self.model.joined(*start)
        return stacked([self._found(self._vary(unknowns, variant(at), verify)) for at in steps])

    def _vary(self, start: np.ndarray, variant: Variant, verify: bool) -> Mode:
        model, posterior = self.model, self.model.posterior
        if variant.weights is not None:
            posterior = dataclasses.replace(posterior, weights=variant.weights)
        if variant.free is not None:
            held = np.zeros(model.size, bool) if posterior.held is None else posterior.held.copy()
            held[model.v_at] = ~variant.free
            posterior, start = dataclasses.replace(posterior, held=held), start * ~held

        def exists() -> bool:
            data = model.data.replace(weights=posterior.weights, weight_kind=None)
            return bool(data.weights.any()) and verdict(data, model.options).mle_exists

        return self._climb(posterior, start, exists if verify else lambda: True)

    def _climb(self, posterior: Posterior, start: np.ndarray, exists: Callable[[], bool]) -> Mode:
        mode, penalised = Mode(start, np.nan, 0, False, False), self.model.options.firth
        factoring = functools.partial(newton, steps=Steps())
        climb: Callable[..., Mode] = firth if penalised else factoring
        if posterior.sharp is not None:
            climb = functools.partial(newton, wary=True)
        elif not penalised and posterior.size <= DENSE and not posterior.curve:
            mode = newton(posterior, start, self.tol, min(self.limit, _ON_TRIAL))
        if not mode.proved and not exists():
            return mode._replace(runs_off=True)
        if not mode.converged and mode.iterations < self.limit:
            rest = climb(posterior, mode.unknowns, self.tol, self.limit - mode.iterations)
            mode = rest._replace(iterations=mode.iterations + rest.iterations)
        return mode

    def _found(self, mode: Mode) -> Found:
        status = Status.CONVERGED if mode.converged else Status.MAX_ITERATIONS
        status = status if np.isfinite(mode.log_likelihood) else Status.NOT_FINITE
        facts = (
            int(Status.NO_MLE if mode.runs_off else status),
            mode.iterations,
            mode.log_likelihood,
        )
        return Found(self.model.split(mode.unknowns), *map(np.asarray, facts))
