"""How a solve ended."""

import enum


class Status(enum.IntEnum):
    """How a solve ended. `Solution.status` holds one of these as an integer array."""

    CONVERGED = 0
    MAX_ITERATIONS = 1
    NO_MLE = 2
    NOT_FINITE = 3

    def __str__(self) -> str:
        return self.name.lower()

    @property
    def advice(self) -> str:
        """What the status means, and what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "The solver met its tolerance.",
    Status.MAX_ITERATIONS: (
        "The solver stopped before it met its tolerance, so the numbers are not final. "
        "Raise the limit on iterations, or add a ridge."
    ),
    Status.NO_MLE: (
        "The likelihood has no unique maximum. `check` says why; prune the data or add a ridge."
    ),
    Status.NOT_FINITE: (
        "The likelihood is not finite at the start. Look for NaN or infinity in the covariates, "
        "the starting values and the score, a negative weight, or an item number out of range."
    ),
}
