"""What a tie model is given, and what it gives back."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np


class Outcomes(NamedTuple):
    """B rankings in M rows, best first, padded at the end."""

    real: np.ndarray
    """[M, B]"""
    chosen: np.ndarray
    """[M, B]: the rows that are ranked, less a last one that had no rival."""
    groups: tuple[np.ndarray, np.ndarray] | None
    """[M, B] each: where a row's tied group starts and stops. None when nothing is tied."""


class Local(Protocol):
    """The unweighted log-likelihood of B rankings, to second order in their L inputs.

    The inputs are the rows' scores, or for pairs the first's lead alone; and then the tie model's
    parameters.
    """

    terms: np.ndarray
    """The log-likelihood, by the row that it belongs to."""
    slopes: np.ndarray
    """[L, B]"""

    def times(self, moves: np.ndarray) -> np.ndarray:
        """The negative Hessian times each of these directions, [R, L, B]."""

    def diagonal(self) -> np.ndarray:
        """[L, B]: near enough to the negative Hessian's own to precondition a solve.

        For pairs it is exact.
        """


Kernel = Callable[[np.ndarray], Local]


class TieModel(Protocol):
    @property
    def sizes(self) -> tuple[int, ...]:
        """The sizes of tie that have a parameter."""

    def kernel(self, outcomes: Outcomes) -> Kernel:
        """The likelihood of these outcomes, as a function of the inputs."""

    def draw(
        self, rng: np.random.Generator, scores: np.ndarray, tied: np.ndarray, parameters: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """New outcomes of B rankings of one size, from their scores and tied places, [M, B].

        Returns the rows in their new order, and which places share the one before them.
        """
