"""`Method`: one way to estimate from a replicate. All of a study's methods see the same data."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_choice, check_count, listed
from plusdc_jax.estimation.options import METHODS, Options
from plusdc_jax.studies.quantities import Quantity, evaluate, substituted, whole
from plusdc_jax.studies.replicate import Drawn

DEFAULT = "mle"
"""The name of the only method of a study that lists none."""
SOLVER = ("method", "precision", "tol", "max_iterations", "ridge", "ridge_v")


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """With only a name, this is the study's own solver on all the data.

    Args:
        name: its entry in the column `method`.
        covariates: true for all, false for none, or a list of names: x1, x2 and so on, or a
            table's own.
        top: use only the first so many places. The other items are unranked, below them.
        breaking: fit pairs as if they were independent: "full" for all, or "adjacent".
        correct_bias: take the estimated bias off v.
        robust: give sandwich errors, with each ranking as a unit, broken or not.
        function: in place of the solver, a JAX function from a `Drawn` to `Params` or `Estimates`.
        host: in place of the solver, any function from `Comparisons` to a `Fit` or `Estimates`.

    The other options are those of `Study`, whose values they replace. A number may be an
    expression in n and the sweep's names.
    """

    name: str
    covariates: bool | Sequence[str] = True
    top: Quantity | None = None
    breaking: str | None = None
    correct_bias: bool = False
    robust: bool = False
    method: str | None = None
    precision: str | None = None
    tol: Quantity | None = None
    max_iterations: Quantity | None = None
    ridge: Quantity | None = None
    ridge_v: Quantity | None = None
    function: Callable[[Drawn], object] | None = None
    host: Callable[[Comparisons], object] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"name must be text, not {self.name!r}.")
        choices = {
            "breaking": ("full", "adjacent"),
            "method": METHODS,
            "precision": ("float64", "float32"),
        }
        for name, known in choices.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), known)
        if not isinstance(self.correct_bias, bool) or not isinstance(self.robust, bool):
            raise InputError("correct_bias and robust must be true or false.")
        if not isinstance(self.covariates, bool | list | tuple):
            raise InputError(
                f'covariates must be true, false or a list such as ["x1"], not {self.covariates!r}.'
            )
        if self.correct_bias and self.breaking:
            raise InputError(
                "correct_bias needs independent comparisons, and the pairs of a ranking are not. "
                "Leave out it or breaking."
            )
        own = [each for each in (self.function, self.host) if each is not None]
        if len(own) > 1 or not all(map(callable, own)):
            raise InputError("give a function as either function or host.")
        unused = [name for name in SOLVER if getattr(self, name) is not None]
        unused += [name for name in ("correct_bias", "robust") if getattr(self, name)]
        if own and unused:
            raise InputError(f"a function of your own takes no {listed(unused)}. Leave that out.")


class Setting(NamedTuple):
    """A method in one cell."""

    method: Method
    options: Options
    precision: str
    top: int
    kept: np.ndarray
    """[d]: which covariates it uses."""


def setting_of(
    method: Method,
    defaults: Mapping[str, object],
    covariates: Sequence[str],
    n: int,
    level: Mapping[str, float],
) -> Setting:
    """`defaults` are the study's: the solver's keys, the score and the seed."""
    method, values = substituted(method, level), dict(defaults)
    if (method.method or values["method"]) != values["method"] or method.precision == "float32":
        values["tol"] = None  # The study's tolerance would mean something else, or be out of reach.
    for name in SOLVER:
        value = getattr(method, name)
        if value is not None and name not in ("method", "precision"):
            value = (whole if name == "max_iterations" else evaluate)(name, value, n)
        values[name] = values[name] if value is None else value
    precision = str(values.pop("precision"))
    if values["tol"] is None and (values["method"], precision) == ("accelerated", "float64"):
        values["tol"] = 1e-6
    top = 2**31 - 1
    if method.top is not None:
        top = whole("top", method.top, n) if isinstance(method.top, str | Mapping) else method.top  # type: ignore[assignment]
        check_count("top", top)
        if top == 1 and method.breaking == "adjacent":
            raise InputError('a winner alone has no known neighbour. Use breaking = "full".')
    chosen = method.covariates
    chosen = (covariates if chosen else ()) if isinstance(chosen, bool) else chosen
    for name in chosen:
        check_choice("each of covariates", name, covariates)
    kept = np.array([name in chosen for name in covariates], bool)
    return Setting(method, Options(**values), precision, top, kept)  # type: ignore[arg-type]
