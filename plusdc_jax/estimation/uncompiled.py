"""The direct route: Newton's method in NumPy."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from plusdc_jax.core.params import Params
from plusdc_jax.core.status import Status
from plusdc_jax.diagnostics.report import Problem, Report
from plusdc_jax.direct.firth import firth
from plusdc_jax.direct.newton import DENSE, Mode, newton
from plusdc_jax.direct.posterior import Posterior
from plusdc_jax.direct.variances import UnknownSdError, estimate_variances
from plusdc_jax.errors import NoMLEError
from plusdc_jax.estimation.existence import require_maximum, verdict
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.routes import Found, Variant
from plusdc_jax.runtime.progress import tracked

_ON_TRIAL = 12
"""Steps to try before asking whether there is a maximum. Their end usually proves it, for less."""


class Direct:
    def __init__(self, model: Model) -> None:
        self.model, options = model, model.options
        self.tol, self.limit = options.tol or 1e-7, options.max_iterations or 1000

    def solve(self, start: Params) -> Found:
        def exists() -> bool:
            require_maximum(self.model.data, self.model.options)
            return True

        return self._climb(self.model.posterior, self._flat(start), exists)

    def solve_with_sds(
        self, start: Params, guesses: Mapping[str, float]
    ) -> tuple[Found, dict[str, float]]:
        """Estimate the sds that are not given, from `guesses` if any, and solve at those."""
        model = self.model
        require_maximum(model.data, model.options)
        if model.options.drift == "auto" and model.n_utilities == model.data.n_items:
            raise self._no_estimate(
                "confounded",
                "No item appears at two different times, so the drift does not show. Use a finer "
                'time, or utilities="random" without drift.',
            )
        components = [
            each._replace(sd=guesses.get(each.name) or each.sd)
            if each.name in model.open_names
            else each
            for each in model.components
        ]
        try:
            components, unknowns, rounds, settled = estimate_variances(
                model.posterior,
                model.ridges,
                components,
                model.open_names,
                self._flat(start),
                model.options.seed,
            )
        except UnknownSdError as error:
            raise self._no_estimate(*error.args) from None
        posterior = dataclasses.replace(model.posterior, prior=model.ridges.including(components))
        found = self._climb(posterior, unknowns, lambda: True)
        found = found._replace(iterations=found.iterations + rounds)
        if not settled:
            found = found._replace(status=np.maximum(found.status, Status.MAX_ITERATIONS))
        return found, {each.name: float(each.sd) for each in components}

    def _no_estimate(self, kind: str, message: str) -> NoMLEError:
        still = Params(np.zeros(len(self.model.u_at)), np.zeros(len(self.model.v_at)))
        return NoMLEError(Report((Problem(kind, message, still),)))

    def solve_many(
        self, start: Params, variant: Callable[[int], Variant], count: int, verify: bool
    ) -> Found:
        steps = tracked(range(count), count, "Fits")
        return stacked([self._vary(self._flat(start), variant(at), verify) for at in steps])

    def _flat(self, start: Params) -> np.ndarray:
        return np.concatenate(
            [start.u, np.zeros(len(self.model.v_at)) if start.v is None else start.v]
        )

    def _vary(self, start: np.ndarray, variant: Variant, verify: bool) -> Found:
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

    def _climb(self, posterior: Posterior, start: np.ndarray, exists: Callable[[], bool]) -> Found:
        mode, climb = Mode(start, np.nan, 0, False, False), newton
        if self.model.options.firth:
            climb = firth
        elif posterior.size <= DENSE:
            mode = newton(posterior, start, self.tol, min(self.limit, _ON_TRIAL))
        if not mode.proved and not exists():
            return self._found(mode, Status.NO_MLE)
        if not mode.converged and mode.iterations < self.limit:
            rest = climb(posterior, mode.unknowns, self.tol, self.limit - mode.iterations)
            mode = rest._replace(iterations=mode.iterations + rest.iterations)
        if not np.isfinite(mode.log_likelihood):
            return self._found(mode, Status.NOT_FINITE)
        return self._found(mode, Status.CONVERGED if mode.converged else Status.MAX_ITERATIONS)

    def _found(self, mode: Mode, status: Status) -> Found:
        count = self.model.n_effects
        params = Params(mode.unknowns[:count], mode.unknowns[count:])
        return Found(params, *map(np.asarray, (int(status), mode.iterations, mode.log_likelihood)))


def stacked(results: Sequence[Found]) -> Found:
    params, *others = zip(*results, strict=True)
    return Found(Params(*map(np.array, zip(*params, strict=True))), *map(np.array, others))
