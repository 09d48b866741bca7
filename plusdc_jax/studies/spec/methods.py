"""`Method`: one way to estimate from a replicate. All of a study's methods see the same data."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from plusdc_jax.aliases import Json
from plusdc_jax.core.parts.ties import MODELS, TIES
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.errors import InputError, check_choice, check_count, listed
from plusdc_jax.estimation.networks import bound, network
from plusdc_jax.estimation.options import METHODS, UTILITIES, Options, utilities_under
from plusdc_jax.estimation.scores import Score
from plusdc_jax.readers.sharpness import parse_sharpness
from plusdc_jax.studies.spec.quantities import LATER, Quantity, evaluate, substituted, whole
from plusdc_jax.studies.spec.replicate import Drawn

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
        utilities: as for `fit`.
        sd: as for `fit`.
        drift: as for `fit`.
        firth: as for `fit`.
        sets: fit the truth's sets of random effects.
        ties: the rule or model for ties; by default Efron's rule.
        score: a `Score` or a module, in place of the study's own score.
        network: or the arguments of `network`, such as `{"hidden": [32, 32], "linear": ["x1"]}`.
        formula: terms in x1, x2 and so on to fit in their place, such as "bs(x1, df=7) + x2".
        sharpness: "stage(K)", "(1|judge)" under a truth with judges, or their sum.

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
    utilities: str | None = dataclasses.field(default=None, metadata=LATER)
    sd: Mapping[str, Quantity] = dataclasses.field(default_factory=dict, metadata=LATER)
    drift: Quantity | None = dataclasses.field(default=None, metadata=LATER)
    firth: bool = dataclasses.field(default=False, metadata=LATER)
    sets: bool = dataclasses.field(default=False, metadata=LATER)
    ties: str | None = dataclasses.field(default=None, metadata=LATER)
    score: Score | None = dataclasses.field(default=None, metadata=LATER)
    network: Mapping[str, Json] | None = dataclasses.field(default=None, metadata=LATER)
    formula: str | None = dataclasses.field(default=None, metadata=LATER)
    sharpness: str | None = dataclasses.field(default=None, metadata=LATER)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"name must be text, not {self.name!r}.")
        choices = {
            "breaking": ("full", "adjacent"),
            "method": METHODS,
            "precision": ("float64", "float32"),
            "utilities": UTILITIES,
            "ties": TIES,
        }
        for name, known in choices.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), known)
        for name in ("correct_bias", "robust", "firth", "sets"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false.")
        if not isinstance(self.sd, Mapping):
            raise InputError("sd must be a table, as in sd = { utilities = 0.5 }.")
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
        # A JAX function is given the model that the options of its parts make.
        parts = (
            "score",
            "network",
            "formula",
            *(("utilities", "drift", "sharpness") if self.host else ()),
        )
        unused = [name for name in (*SOLVER, *parts) if getattr(self, name) is not None]
        switches = ("correct_bias", "robust", "firth", *["sd"] * bool(self.host))
        unused += [name for name in switches if getattr(self, name)]
        if own and unused:
            raise InputError(f"a function of your own takes no {listed(unused)}. Leave that out.")

        self._check_score()
        if self.sharpness is not None:
            if parse_sharpness(self.sharpness)[1:] not in (("", {}), ("", {"judge": ["judge"]})):
                raise InputError('sharpness takes "stage(K)", "(1|judge)" or their sum.')
            if self.breaking:
                raise InputError("broken pairs have no places. Leave out sharpness or breaking.")

    def _check_score(self) -> None:
        object.__setattr__(self, "score", Options(score=self.score).score)
        if self.network is not None:
            if self.score or not isinstance(self.network, Mapping):
                raise InputError(
                    "give either score, or a table such as network = { hidden = [16] }."
                )
            for key in self.network:
                check_choice("each key of network", key, [*inspect.signature(network).parameters])
        if self.formula is not None:
            if not isinstance(self.formula, str) or "|" in self.formula:
                raise InputError(
                    'formula must be text such as "bs(x1, df=7) + x2". For random effects, use '
                    "sets = true."
                )
            if self.covariates is not True:
                raise InputError("a formula names its own covariates. Leave out covariates.")

    @property
    def is_learned(self) -> bool:
        """Whether it has a nonlinear score of its own."""
        return self.score is not None or self.network is not None

    @property
    def has_parts(self) -> bool:
        """Whether it fits more than the paper's model."""
        plain = self.utilities in (None, "fixed") and self.drift is None and self.ties not in MODELS
        return not plain or self.firth or self.sets or bool(self.sd or self.sharpness)

    @property
    def stages(self) -> int:
        return parse_sharpness(self.sharpness)[0] if self.sharpness else 1

    @property
    def has_judges(self) -> bool:
        return "|" in (self.sharpness or "")


class Setting(NamedTuple):
    """A method in one cell."""

    method: Method
    options: Options
    precision: str
    top: int
    kept: np.ndarray
    """[d]: which covariates it uses."""
    route: str = "drawn"
    """Its data are "drawn" on the device, "supplied" to it, or fitted on the "host"."""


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
    drift: float | str | None = "auto" if method.drift == "auto" else None
    if method.drift is not None and drift is None:
        drift = evaluate("drift", method.drift, n)
    values |= {
        "utilities": utilities_under(method.utilities, drift),
        "drift": drift,
        "firth": method.firth,
    }
    values["sd"] = {name: evaluate("sd", each, n) for name, each in method.sd.items()}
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
    score = method.score or (values["score"] if method.network is None else _network(method, n))
    if isinstance(score, Score) and not method.formula:
        score = bound(score, {name: [name] for name in covariates if name in chosen})
    return Setting(method, Options(**values | {"score": score}), precision, top, kept)  # type: ignore[arg-type]


def _network(method: Method, n: int) -> Score:
    def number(key: str, value: Json) -> Json:
        if key in ("activation", "linear") or not isinstance(value, str | list | tuple):
            return value
        if not isinstance(value, str):
            return [number(key, each) for each in value]
        return (evaluate if key in ("dropout", "held_out") else whole)(key, value, n)

    return network(**{key: number(key, value) for key, value in (method.network or {}).items()})
