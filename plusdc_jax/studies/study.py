"""`Study`: what to simulate, and how to fit it."""

import dataclasses
import functools
import hashlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from types import FunctionType

import jax
import numpy as np

from plusdc_jax.aliases import Json
from plusdc_jax.errors import InputError, check_choice, check_count, check_number, listed
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.scores import Score
from plusdc_jax.studies.designs import KINDS, Design, name_of
from plusdc_jax.studies.replicate import Statistics
from plusdc_jax.studies.truth import Truth


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """A grid of designs × n × replicates.

    Args:
        designs: each a `NURHM`, an `HSBM`, a `Hypergraph` or a function `(key, n) -> items`.
        n: the numbers of items.
        replicates: how many data sets to draw for each design and n.
        seed: with the design's name, n and a replicate's index, it fixes that replicate's data.
        truth: the model that the data come from.
        inference: also record standard errors, the corrected v, and whether intervals cover.
        level: of those intervals.
        statistics: a JAX function from a `Replicate` to a dict of numbers to record.
        precision: of the fit: "float64" or "float32".
        tol: as for `fit`, but 1e-6 by default for the accelerated solver in float64.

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

    def __post_init__(self) -> None:
        for name in ("designs", "n"):
            given = getattr(self, name)
            values = (
                tuple(given) if isinstance(given, list | tuple | range | np.ndarray) else (given,)
            )
            if not values:
                raise InputError(f"{name} is empty. Give at least one.")
            object.__setattr__(self, name, values)
        for n in self.n:
            check_count("each n", n, 2)
        object.__setattr__(self, "n", tuple(map(int, self.n)))
        check_count("replicates", self.replicates)
        check_number("level", self.level, 0.001, 0.999999)
        check_choice("precision", self.precision, ("float64", "float32"))
        names = [name_of(design) for design in self.designs]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"The designs are named {listed(names)}. Give each its own name.")
        if len(set(self.n)) < len(self.n):
            raise InputError(f"n repeats a value: {listed(self.n)}.")
        if not isinstance(self.truth, Truth) or not isinstance(self.inference, bool):
            raise InputError("truth must be a Truth, and inference true or false.")
        if (self.options.score or self.truth.score) and self.inference:
            raise InputError("inference is for linear scores, both true and fitted.")

    @functools.cached_property
    def options(self) -> Options:
        usual = self.tol is None and self.method == "accelerated" and self.precision == "float64"
        tol = 1e-6 if usual else self.tol
        return Options(
            self.method, self.ridge, self.ridge_v, tol, self.max_iterations, self.score, self.seed
        )


def describe(value: object, seen: tuple[int, ...] = ()) -> Json:
    """A study as JSON, such that a study that would give other results reads differently.

    A function stands as its name and a digest of its source and of the plain values it refers to.
    """
    if id(value) in seen:
        return "itself"
    inner = functools.partial(describe, seen=(*seen, id(value)))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        kinds: dict[type, str] = {cls: name for name, cls in KINDS.items()}
        kind = {"kind": kinds[type(value)]} if type(value) in kinds else {}
        return kind | {
            each.name: inner(getattr(value, each.name)) for each in dataclasses.fields(value)
        }
    if isinstance(value, Mapping):
        return {str(key): inner(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        return np.asarray(jax.random.key_data(value) if is_key else value).tolist()  # type: ignore[arg-type]
    if isinstance(value, list | tuple | range):
        return [inner(each) for each in value]
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.isfunction(function := inspect.unwrap(value) if callable(value) else None):
        return _describe_function(function, inner)
    if value is None or isinstance(value, str | int | float):
        return value
    return re.sub(r" at 0x\w+", "", repr(value)) if callable(value) else type(value).__qualname__


def _describe_function(function: FunctionType, inner: Callable[[object], Json]) -> str:
    if function.__module__.split(".")[0] in ("jax", "plusdc_jax"):
        return function.__qualname__
    try:
        source = inspect.getsource(function).strip()
    except OSError:
        source = function.__code__.co_code.hex() + re.sub(
            r" at 0x\w+", "", repr(function.__code__.co_consts)
        )
    names = inspect.getclosurevars(function)
    values = {
        name: value
        for name, value in sorted({**names.globals, **names.nonlocals}.items())
        if not inspect.isfunction(value)
        or value.__module__.split(".")[0] == function.__module__.split(".")[0]
    }
    digest = hashlib.sha256(repr([source, inner(values), inner(function.__defaults__)]).encode())
    return f"{function.__name__} {digest.hexdigest()[:16]}"
