"""The options of a fit, checked once."""

import dataclasses

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_choice, check_count, check_number
from plusdc_jax.estimation.scores import Score

METHODS = ("accelerated", "am")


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

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_number("ridge", self.ridge)
        check_number("ridge_v", self.ridge_v)
        check_count("seed", self.seed, 0)
        if self.tol is not None:
            check_number("tol", self.tol, 1e-300)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)
        if self.score is not None and not isinstance(self.score, Score):
            raise InputError(
                f"score must be a Score, such as Score(function, init), not {self.score!r}."
            )

    @property
    def trains(self) -> bool:
        return self.score is not None and self.score.optimizer is not None

    def units(self, data: Comparisons) -> Comparisons:
        """The data to fit. Holding out a whole count would train on wins and test on losses."""
        holds_out = self.score is not None and self.trains and self.score.held_out > 0
        return data.one_by_one() if holds_out and data.weighting.are_whole else data
