"""What `check` finds."""

import dataclasses

from plusdc_jax.aliases import Label
from plusdc_jax.core import Params
from plusdc_jax.runtime.views import card


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """One reason why there is no unique maximum."""

    kind: str
    """For the conditions I, II and III of identifiability, "disconnected", "collinear" or
    "confounded", and "inseparable" for teammates; "one-sided", "separated" or "ties" where the
    likelihood rises for ever."""
    message: str
    direction: Params
    """A change in (u, v) along which the likelihood never falls, from any point."""
    groups: tuple[tuple[Label, ...], ...] = ()
    covariates: tuple[str, ...] = ()

    @property
    def items(self) -> tuple[Label, ...]:
        """The items at fault: those of all `groups`."""
        return tuple(item for group in self.groups for item in group)


_CONDITIONS = {"disconnected": "I", "inseparable": "I", "collinear": "II", "confounded": "III"}


@dataclasses.dataclass(frozen=True, eq=False)
class Report:
    """Whether a model can be estimated. Print it for the reasons and the remedies."""

    problems: tuple[Problem, ...] = ()

    @property
    def failed_conditions(self) -> list[str]:
        """Of I (the graph is connected), II (K has rank d) and III (K adds to the range of Qᵀ)."""
        kinds = {problem.kind for problem in self.problems}
        return sorted({number for kind, number in _CONDITIONS.items() if kind in kinds})

    @property
    def identifiable(self) -> bool:
        return not self.failed_conditions

    @property
    def mle_exists(self) -> bool:
        """Whether the likelihood has one finite maximum, and only one."""
        return not self.problems

    @property
    def direction(self) -> Params | None:
        """The direction that proves the first problem."""
        return self.problems[0].direction if self.problems else None

    def _repr_html_(self) -> str:
        return card(str(self).split("\n")[0], *(problem.message for problem in self.problems))

    def __str__(self) -> str:
        if self.mle_exists:
            return "The model is identifiable, and its maximum likelihood estimate (MLE) exists."
        heading = "The model is identifiable, but it has no MLE: the likelihood rises for ever."
        if not self.identifiable:
            failed = " and ".join(self.failed_conditions)
            heading = f"The model is not identifiable (condition {failed}): it has no unique MLE."
        return "\n".join([heading, *(f"- {problem.message}" for problem in self.problems)])
