"""`Study`: what to simulate, and how to fit it."""

import dataclasses
import functools
import itertools
import keyword
import re
from collections.abc import Mapping, Sequence

import numpy as np

from plusdc_jax.errors import InputError, check_choice, check_count, check_number, listed
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.scores import Score
from plusdc_jax.studies.spec.designs import Design, name_of
from plusdc_jax.studies.spec.lineups import LineUps
from plusdc_jax.studies.spec.methods import DEFAULT, Method
from plusdc_jax.studies.spec.quantities import FUNCTIONS, LATER, Level, names_in
from plusdc_jax.studies.spec.replicate import Statistics
from plusdc_jax.studies.spec.truth import Distribution, Truth

MESSAGE = "error_message"
FACTS = ("design", "n", "replicate", "status", "edges", "iterations", MESSAGE)
"""With the factors and the method, the columns that are not measures of the estimate."""
_COLUMNS = re.compile(
    "method|held_out_gap|replicates|converged|max_iterations|no_mle|not_finite|target|measure|value|mc_error"
    r"|baseline|(sd_\w+|drift|log_(delta|sharpness)\d+)_(estimate|bias)\w*|difference|slope|lower|upper|fits|(u|v|effect)\d*_(error|bias|mse|std_error|covered"
    r"|estimate|rejected|interval_length|rank_correlation|top_k|corrected_\w+)(_mean|_sd|_mc_error)?"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """A grid of designs × n × the sweep's levels × replicates, each fitted by every method.

    Args:
        designs: each a `NURHM`, an `HSBM`, a `Hypergraph`, `LineUps` or a function
            `(key, n) -> items`.
        n: the numbers of items. `LineUps` have their own, so for them alone it may be empty.
        replicates: how many data sets to draw for each design and n.
        seed: with the design's name, n and a replicate's index, it fixes that replicate's data.
        truth: the model that the data come from.
        inference: also record standard errors, the corrected v, and whether intervals cover.
        level: of those intervals.
        statistics: a JAX function from a `Replicate` to a dict of numbers to record.
        precision: of the fit: "float64" or "float32".
        tol: as for `fit`, but 1e-6 by default for the accelerated solver in float64.
        methods: each a `Method`, or a JAX function as its `function`. By default, the solver.
        sweep: lists of numbers by name. A name may stand in any expression.
        top_k: how many of the best items are to be recovered; by default 10, or half if fewer.
        sampler: 1, or 2 for a quicker one, which draws other data from the same distribution.

    The other options are those of `fit`.
    """

    designs: Sequence[Design]
    n: Sequence[int]
    replicates: int = 100
    seed: int = 0
    truth: Truth = dataclasses.field(default_factory=Truth)
    inference: bool = False
    level: float = 0.95
    statistics: Statistics | None = None
    precision: str = "float64"
    method: str = "accelerated"
    tol: float | None = None
    max_iterations: int | None = None
    ridge: float = 0.0
    ridge_v: float = 0.0
    score: Score | None = None
    methods: Sequence[Method] = dataclasses.field(default=(), metadata=LATER)
    sweep: Mapping[str, Sequence[float]] = dataclasses.field(default_factory=dict, metadata=LATER)
    top_k: int | None = dataclasses.field(default=None, metadata=LATER)
    sampler: int = dataclasses.field(default=1, metadata=LATER)

    def __post_init__(self) -> None:
        for name in ("designs", "n", "methods"):
            given = getattr(self, name)
            values = (
                tuple(given) if isinstance(given, list | tuple | range | np.ndarray) else (given,)
            )
            tables = name == "n" and all(isinstance(each, LineUps) for each in self.designs)
            if not values and name != "methods" and not tables:
                raise InputError(f"{name} is empty. Give at least one.")
            object.__setattr__(self, name, values)
        for n in self.n:
            check_count("each n", n, 2)
        object.__setattr__(self, "n", tuple(map(int, self.n)))
        check_count("replicates", self.replicates)
        check_number("level", self.level, 0.001, 0.999999)
        check_choice("precision", self.precision, ("float64", "float32"))
        if type(self.sampler) is not int or self.sampler not in (1, 2):
            raise InputError(f"sampler must be 1 or 2, not {self.sampler!r}.")
        names = [name_of(design) for design in self.designs]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"The designs are named {listed(names)}. Give each its own name.")
        if len(set(self.n)) < len(self.n):
            raise InputError(f"n repeats a value: {listed(self.n)}.")
        if not isinstance(self.truth, Truth) or not isinstance(self.inference, bool):
            raise InputError("truth must be a Truth, and inference true or false.")
        object.__setattr__(self, "score", self.options.score)
        if self.top_k is not None:
            check_count("top_k", self.top_k, 1)
            if self.top_k >= min(self.n, default=np.inf):
                raise InputError(f"top_k must be below every n, and is {self.top_k}. Lower it.")
        self._check_methods()
        self._check_sweep()
        self._check_tables()

    def _check_methods(self) -> None:
        if not all(isinstance(each, Method) or callable(each) for each in self.methods):
            raise InputError("Each of methods must be a Method, or a JAX function of a replicate.")
        methods = tuple(
            each if isinstance(each, Method) else Method(name_of(each), function=each)
            for each in self.methods
        )
        object.__setattr__(self, "methods", methods)
        if len({each.name for each in methods}) < len(methods):
            names = listed(each.name for each in methods)
            raise InputError(f"The methods are named {names}. Give each its own name.")
        for each in methods:
            if each.robust and not self.inference:
                raise InputError(
                    f"The method {each.name!r} has robust errors, and the study records no errors. "
                    "Set inference = true."
                )
            if each.correct_bias and (self.score or each.is_learned):
                raise InputError(
                    f"In the method {each.name!r}, correct_bias is for linear scores. Leave it out."
                )

    def _check_sweep(self) -> None:
        if not isinstance(self.sweep, Mapping):
            raise InputError(f"sweep must give lists by name, as c = [2, 3], not {self.sweep!r}.")
        used, sweep = names_in([self.designs, self.truth, self.methods]), {}
        for name, given in self.sweep.items():
            valid = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not valid or name in (*FACTS, *FUNCTIONS) or _COLUMNS.fullmatch(name):
                raise InputError(
                    f"A factor of the sweep cannot be named {name!r}. Choose one word that is no "
                    "function and no column of the results."
                )
            if not isinstance(given, list | tuple | range | np.ndarray) or not len(given):
                raise InputError(f"In the sweep, {name} must be a list of numbers, not {given!r}.")
            for value in given:
                check_number(f"In the sweep, each {name}", value, -np.inf)
            sweep[name] = tuple(np.asarray(given).tolist())
            if len(set(given)) < len(given):
                raise InputError(f"In the sweep, {name} repeats a value: {listed(given)}.")
            if name not in used:
                unknown = used - {"n", *FUNCTIONS, *self.sweep}
                raise InputError(
                    f"No expression uses the sweep's {name}"
                    + (f", and the sweep has no {listed(sorted(unknown))}" if unknown else "")
                    + ". Use it in a design, the truth or a method, or leave it out."
                )
        object.__setattr__(self, "sweep", sweep)

    def _check_tables(self) -> None:
        tables, truth = [each for each in self.designs if isinstance(each, LineUps)], self.truth
        for table in tables:
            names, place = table.data.covariate_names, f"The design {table.name!r}"
            if len(names) != truth.d:
                raise InputError(
                    f"{place} has the covariates [{listed(names)}], and the true v has {truth.d} "
                    "entries. Give the truth one v for each."
                )
            if truth.has_traits or truth.covariates != Distribution() or self.is_bent:
                raise InputError(
                    f"{place} has its own covariates, and takes a linear score. Leave covariates, "
                    "confounding, persistence and scores out."
                )
            if len(tables) == len(self.designs) and set(self.n) - {table.data.n_items}:
                raise InputError(f"{place} has its own {table.data.n_items} items. Leave n out.")

    @property
    def all_methods(self) -> Sequence[Method]:
        return self.methods or (Method(DEFAULT),)

    @property
    def is_bent(self) -> bool:
        """Whether the truth or any method has a score that is not a line in the covariates."""
        own = any(each.is_learned or each.formula for each in self.methods)
        return bool(own or self.score or self.truth.score)

    @property
    def compares(self) -> bool:
        """Whether its results have the column `method` and the further measures."""
        return bool(self.methods or self.sweep or self.top_k)

    @property
    def levels(self) -> list[Level]:
        product = itertools.product(*self.sweep.values())
        return [dict(zip(self.sweep, values, strict=True)) for values in product]

    @functools.cached_property
    def options(self) -> Options:
        usual = self.tol is None and self.method == "accelerated" and self.precision == "float64"
        tol = 1e-6 if usual else self.tol
        return Options(
            self.method, self.ridge, self.ridge_v, tol, self.max_iterations, self.score, self.seed
        )
