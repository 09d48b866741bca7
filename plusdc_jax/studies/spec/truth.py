"""The model that a study draws its data from."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from plusdc_jax.aliases import PyTree
from plusdc_jax.core import linear
from plusdc_jax.core.keys import pinned
from plusdc_jax.core.sampling import noisy_orders, sample_orders
from plusdc_jax.errors import InputError, check_choice, check_count
from plusdc_jax.studies.spec.distributions import Distribution as Distribution
from plusdc_jax.studies.spec.distributions import Knobs as Knobs
from plusdc_jax.studies.spec.distributions import check_value
from plusdc_jax.studies.spec.expressions import is_covariate, value_at, variables_in
from plusdc_jax.studies.spec.quantities import LATER, Level, evaluate, expressions, substituted

_TAKEN = ("utilities", "drift", "comparison", "item", "rank", "time", "team")
_PAPER_V, _PAPER_U, _PAPER_X = (1.0, -0.5, 0.0), Distribution("uniform", 0.5), Distribution()


@dataclasses.dataclass(frozen=True, eq=False)
class Truth:
    """The true model; by default the paper's.

    Args:
        v: the coefficients, or the parameters of a function `score`. Beside an expression they
            add to it, are zero by default, and may be named, as in `{"x1": 0.5}`.
        u: a `Distribution`, n values, or a function `(key, n)`. It is centred.
        covariates: a `Distribution`, or a function `(key, shape)` that returns an array of that
            shape, which is (items, d).
        score: a function `f(v, x)`, or an expression such as "2 * abs(x1) + cos(3 * x2)".
            Linear by default.
        n_covariates: d, if v does not tell it.
        confounding: the correlation of each normal covariate with its item's utility.
        persistence: the share of each normal covariate's variance that stays with its item.
        noise: "gumbel", as the model has it, or Thurstone's "normal", with the same variance.
        random_share: the share of rankings that are made at random.
        sets: for each set of random effects by name, its `levels` and `sd`.
        times: how many times there are. Each comparison has one of them, at random.
        drift: the sd of a utility's step from one time to the next.
        delta: Davidson's δ, by the size of the tie.
        team_size: each edge is dealt into sides of this many, and one of those left over.
        sharpness: the factors of the places from the second on. The last serves all later ones.
        judges: their `levels`, and the `sd` of their log sharpness. Each comparison has one.

    A number, here or in a `Distribution`, may be an expression in n and the sweep's names.
    """

    v: PyTree = _PAPER_V
    u: Distribution | ArrayLike | Sequence[float] | Callable[[PRNGKeyArray, int], ArrayLike] = (
        _PAPER_U
    )
    covariates: Distribution | Callable[[PRNGKeyArray, tuple[int, int]], ArrayLike] = _PAPER_X
    score: Callable[[PyTree, Array], Array] | str | None = None
    n_covariates: int | None = None
    confounding: float | str = dataclasses.field(default=0.0, metadata=LATER)
    persistence: float | str = dataclasses.field(default=0.0, metadata=LATER)
    noise: str = dataclasses.field(default="gumbel", metadata=LATER)
    random_share: float | str = dataclasses.field(default=0.0, metadata=LATER)
    sets: Mapping[str, Mapping[str, float | str]] = dataclasses.field(
        default_factory=dict, metadata=LATER
    )
    times: int = dataclasses.field(default=1, metadata=LATER)
    drift: float | str = dataclasses.field(default=0.0, metadata=LATER)
    delta: Mapping[int | str, float | str] = dataclasses.field(default_factory=dict, metadata=LATER)
    team_size: int = dataclasses.field(default=1, metadata=LATER)
    sharpness: Sequence[float | str] = dataclasses.field(default=(), metadata=LATER)
    judges: Mapping[str, float | str] = dataclasses.field(default_factory=dict, metadata=LATER)

    def __post_init__(self) -> None:
        if self.score is None:
            _check_numbers("v", self.v)
        elif isinstance(self.score, str):
            self._spell_out()
        elif not callable(self.score):
            raise InputError(f"score must be an expression or a function, not {self.score!r}.")
        if self.score is not None or self.n_covariates is not None:
            check_count("n_covariates", self.n_covariates)
        if self.score is None and self.n_covariates not in (None, len(self.v)):
            raise InputError(
                f"v has {len(self.v)} entries, and n_covariates is {self.n_covariates}."
            )
        if not isinstance(self.u, Distribution) and not callable(self.u):
            _check_numbers("u", self.u)
        if getattr(self.u, "correlation", 0):
            raise InputError("u cannot have a correlation: centring would take it out again.")
        if not isinstance(self.covariates, Distribution) and not callable(self.covariates):
            raise InputError(
                f"covariates must be a distribution or a function, not {self.covariates!r}."
            )
        check_choice("noise", self.noise, ("gumbel", "normal"))
        check_value("random_share", self.random_share, 0, 1)
        check_value("confounding", self.confounding, -1, 1)
        check_value("persistence", self.persistence, 0, 1)
        if self.has_traits and (getattr(self.covariates, "kind", None) != "normal" or not self.d):
            raise InputError('confounding and persistence need covariates of kind = "normal".')
        tied, kept = self.confounding, self.persistence
        if not isinstance(tied, str) and not isinstance(kept, str) and tied**2 + kept >= 1:
            raise InputError(
                "confounding² + persistence must be below 1, or no covariate varies within an item."
            )
        self._check_parts()

    def _spell_out(self) -> None:
        """Beside an expression, v becomes one coefficient for each covariate."""
        v = {} if self.v is _PAPER_V else self.v
        if not isinstance(v, Mapping):
            _check_numbers("v", v)
            v = {f"x{at}": each for at, each in enumerate(v, 1)}
            if self.n_covariates is None:
                object.__setattr__(self, "n_covariates", len(v))
        if self.n_covariates is None:
            raise InputError(
                "score needs the number of covariates. Add it, as in n_covariates = 2."
            )
        check_count("n_covariates", self.n_covariates)
        names = [f"x{at + 1}" for at in range(self.n_covariates)]
        for name in sorted({*v, *filter(is_covariate, self._variables)} - {*names})[:1]:
            raise InputError(
                f"score or v has {name}, and the covariates end at {names[-1]}. Correct it, or "
                "raise n_covariates."
            )
        _check_numbers("v", [*v.values()])
        object.__setattr__(self, "v", tuple(v.get(name, 0.0) for name in names))

    @functools.cached_property
    def _variables(self) -> set[str]:
        return variables_in(self.score) if isinstance(self.score, str) else set()

    @property
    def is_linear_in(self) -> np.ndarray:
        """[d]: the covariates whose whole effect is their entry of v."""
        bent = [f"x{at + 1}" in self._variables for at in range(self.d)]
        return ~np.array(bent, bool) & (not callable(self.score))

    def _check_parts(self) -> None:
        check_count("times", self.times)
        check_count("team_size", self.team_size)
        check_value("drift", self.drift)
        if self.drift and self.times < 2:
            raise InputError("drift needs several times. Give their number, as in times = 10.")
        if not isinstance(self.sets, Mapping) or not isinstance(self.delta, Mapping):
            raise InputError("sets and delta must be tables, as in delta = { 2 = 0.5 }.")
        for name, facts in self.sets.items():
            named = re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", str(name)) and name not in _TAKEN
            if not named or not isinstance(facts, Mapping) or facts.keys() != {"levels", "sd"}:
                raise InputError(
                    f"the set {name!r} needs one word of its own for a name, and two keys, as in "
                    "sets = { jockey = { levels = 20, sd = 0.3 } }."
                )
            check_value("levels", facts["levels"], 2, 1e6)
            check_value("sd", facts["sd"])
        _check_numbers("sharpness", self.sharpness)
        object.__setattr__(self, "sharpness", tuple(self.sharpness))
        for factor in self.sharpness:
            check_value("each entry of sharpness", factor, 1e-300)
        if self.judges != {}:
            if not isinstance(self.judges, Mapping) or self.judges.keys() != {"levels", "sd"}:
                raise InputError("judges needs two keys, as in judges = { levels = 20, sd = 0.5 }.")
            if "judge" in self.sets:
                raise InputError("judges take the name of the set 'judge'. Rename that set.")
            check_value("levels", self.judges["levels"], 2, 1e6)
            check_value("sd", self.judges["sd"])
        for size, weight in self.delta.items():
            check_count("each size in delta", int(size) if str(size).isdecimal() else size, 2)
            check_value("each delta", weight, 1e-300)
        if self.has_parts and (self.noise != "gumbel" or self.random_share):
            raise InputError(
                "sets, times, delta, team_size, sharpness and judges go with the model's own "
                "noise. Leave out noise and random_share."
            )

    @property
    def has_parts(self) -> bool:
        """Whether its results are drawn on the host, with more parts than the paper's model."""
        tables = self.sets or self.delta or self.sharpness or self.judges
        return bool(tables or self.times > 1 or self.team_size > 1)

    def knobs(self, n: int, level: Level) -> Knobs:
        """Raises an InputError unless the truth is a valid one in this cell."""
        values = {
            text: evaluate(name, substituted(text, level), n, low=-math.inf)
            for field, value in _fields(self).items()
            for name in [f"each entry of {field}" if isinstance(value, list | tuple) else field]
            for text in expressions(value)
        }
        if values:
            _with_numbers(self, values)
        for name in sorted(name for name in self._variables if not is_covariate(name)):
            if name not in ("n", *level):
                raise InputError(f"score has the name {name!r}. Correct it, or add it to [sweep].")
            values[name] = level.get(name, n)
        if not isinstance(self.u, Distribution) and not callable(self.u) and np.size(self.u) != n:
            raise InputError(f"The true u must have n = {n} values, not {np.size(self.u)}.")
        return {text: np.float64(value) for text, value in values.items()}

    @property
    def has_traits(self) -> bool:
        """Whether a part of each covariate belongs to the item."""
        return bool(self.confounding or self.persistence)

    @property
    def d(self) -> int:
        return self.n_covariates or len(self.v)

    @property
    def function(self) -> Callable[[PyTree, Array], Array]:
        return self.function_at({})

    def function_at(self, knobs: Knobs) -> Callable[[PyTree, Array], Array]:
        if isinstance(text := self.score, str):
            return lambda v, x: linear(v, x) + value_at(text, x, knobs)
        return text or linear

    def parameters_at(self, knobs: Knobs) -> PyTree:
        v = _filled(self.v, knobs)
        if not callable(self.score):
            return jnp.asarray(v, float)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), v)

    @property
    def parameters(self) -> PyTree:
        return self.parameters_at({})

    def draw_utilities(
        self, key: PRNGKeyArray, room: int, n: Array, knobs: Knobs | None = None
    ) -> Float[Array, " room"]:
        """The first n draws are the same whatever the room."""
        if isinstance(self.u, Distribution):
            u = self.u.draw(key, (room,), knobs)
        else:
            u = jnp.asarray(self.u(key, room) if callable(self.u) else _filled(self.u, knobs))
        if u.shape != (room,):
            raise InputError(f"The true u must have n = {room} values, not shape {list(u.shape)}.")
        live = jnp.arange(room) < n
        u = jnp.where(live, u.astype(float), 0)
        return jnp.where(live, u - u.sum() / n, 0)

    def draw_covariates(
        self, key: PRNGKeyArray, count: int, knobs: Knobs | None = None
    ) -> Float[Array, "d count"]:
        if isinstance(self.covariates, Distribution):
            return self.covariates.draw(pinned(key), (self.d, count), knobs)
        x = jnp.asarray(self.covariates(key, (count, self.d)))
        if x.shape != (count, self.d):
            raise InputError(
                f"The covariates function was asked for shape {[count, self.d]}, and gave "
                f"{list(x.shape)}."
            )
        return x.T

    def draw_traits(
        self, key: PRNGKeyArray, u: Array, n: Array, knobs: Knobs
    ) -> tuple[Array, Array]:
        """Each item's own part of its covariates, [d, room], and the factor on the other part."""
        law = cast(Distribution, self.covariates)
        tied, kept, scale = _filled((self.confounding, self.persistence, law.scale), knobs)
        own = jax.vmap(lambda key: law.draw(key, (self.d,), knobs), out_axes=1)(
            jax.random.split(key, len(u))
        )
        deviation = jnp.sqrt(u @ u / n)
        standard = u / jnp.where(deviation > 0, deviation, 1)
        return kept**0.5 * own + tied * scale * standard[None], jnp.sqrt(1 - tied**2 - kept)

    def draw_orders(
        self, keys: tuple[PRNGKeyArray, PRNGKeyArray], scores: Array, real: Array, knobs: Knobs
    ) -> Array:
        """For each column of scores, [M, B], its slots from the first place to the last."""
        noise_key, share_key = map(pinned, keys)
        if self.random_share:
            luck = jax.random.uniform(share_key, scores.shape[1:], jnp.float32)
            scores = jnp.where(luck[None] < _filled(self.random_share, knobs), 0, scores)
        if self.noise == "gumbel":
            return sample_orders(noise_key, scores, real)
        noise = math.pi / math.sqrt(6) * jax.random.normal(noise_key, scores.shape, jnp.float32)
        return noisy_orders(noise, scores, real)


def _filled(values: PyTree, knobs: Knobs | None) -> PyTree:
    if not knobs:
        return values
    return jax.tree.map(lambda leaf: knobs[leaf] if isinstance(leaf, str) else leaf, values)


def _fields(holder: Truth | Distribution) -> dict[str, PyTree]:
    """Those in which any text stands for a number."""
    names = (each.name for each in dataclasses.fields(holder))
    return {name: getattr(holder, name) for name in names if name not in ("kind", "noise", "score")}


def _with_numbers(holder: Truth | Distribution, knobs: Knobs) -> Truth | Distribution:
    """Building it checks the numbers."""
    changes = {
        name: _with_numbers(value, knobs)
        if isinstance(value, Distribution)
        else _filled(value, knobs)
        for name, value in _fields(holder).items()
    }
    return dataclasses.replace(holder, **changes)  # type: ignore[arg-type]


def _check_numbers(name: str, values: object) -> None:
    if not isinstance(values, list | tuple | np.ndarray | jax.Array):
        raise InputError(f"{name} must be a list of numbers, not {values!r}.")
    for value in values.tolist() if hasattr(values, "tolist") else values:
        check_value(f"each entry of {name}", value, -np.inf)
