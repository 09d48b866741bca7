"""The options of a fit, checked once."""

import dataclasses
from collections.abc import Mapping

from plusdc_jax.core.parts.networks import Network
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_choice, check_count, check_number
from plusdc_jax.estimation.rules import DRIFTING
from plusdc_jax.estimation.scores import Score, as_score

METHODS = ("accelerated", "am")
UTILITIES = ("fixed", "random", "none")


@dataclasses.dataclass(frozen=True)
class Options:
    """See `fit` for each."""

    method: str = "accelerated"
    ridge: float = 0.0
    ridge_v: float = 0.0
    tol: float | None = None
    max_iterations: int | None = None
    score: Score | None = None
    seed: int = 0
    utilities: str = "fixed"
    sd: Mapping[str, float] = dataclasses.field(default_factory=dict)
    drift: float | str | None = None
    firth: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_number("ridge", self.ridge)
        check_number("ridge_v", self.ridge_v)
        check_count("seed", self.seed, 0)
        if self.tol is not None:
            check_number("tol", self.tol, 1e-300)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)
        object.__setattr__(self, "score", as_score(self.score))
        if self.score is not None and not isinstance(self.score, Score):
            raise InputError(
                f"score must be a Score, such as Score(function, init), not {self.score!r}."
            )
        self._check_priors()

    def _check_priors(self) -> None:
        check_choice("utilities", self.utilities, UTILITIES)
        if not isinstance(self.sd, Mapping):
            raise InputError(f'sd must be a dict such as {{"utilities": 0.5}}, not {self.sd!r}.')
        for name, value in self.sd.items():
            check_number(f"The sd of {name!r}", value, 0, 1e6)
        if self.drift is not None and self.drift != "auto":
            check_number('drift, unless it is "auto",', self.drift, 0, 1e6)
        if self.drift is not None and self.utilities != "random":
            raise InputError(DRIFTING)
        if self.ridge and self.utilities != "fixed":
            raise InputError(
                "ridge is a prior on fixed utilities, and these are not. Leave it out; for random "
                'ones, sd={"utilities": X} (--sd utilities=X) is a ridge of 1 / X².'
            )

    @property
    def trains(self) -> bool:
        return self.score is not None and self.score.optimizer is not None

    @property
    def network(self) -> Network | None:
        """The built-in one, if that is what trains."""
        function = self.score.function if self.score and self.trains else None
        return function if isinstance(function, Network) else None

    @property
    def iterations(self) -> int:
        return self.max_iterations or (5000 if self.score else 1000)

    def units(self, data: Comparisons) -> Comparisons:
        """The data to fit. Holding out a whole count would train on wins and test on losses."""
        holds_out = self.score is not None and self.trains and self.score.held_out > 0
        return data.one_by_one() if holds_out and data.weighting.are_whole else data


def utilities_under(utilities: str | None, drift: float | str | None) -> str:
    """As named; by default fixed, unless they drift."""
    return utilities if utilities is not None else "fixed" if drift is None else "random"
