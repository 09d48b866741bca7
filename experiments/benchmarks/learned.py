"""The default network beside a plain minibatch loop, on the design of Luo, Fang, Han and Xu.

    python -m experiments.benchmarks.learned [speed] [truths] [scale]

Each timed fit has a process of its own and an empty cache, so compiling counts.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import plusdc_jax as pdc
from experiments.benchmarks.measuring import module, process, show
from plusdc_jax.aliases import PyTree

Map = Callable[[np.ndarray], np.ndarray]
TRUTHS: dict[str, tuple[int, Map]] = {
    "published": (
        2,
        lambda x: 2 * np.sin(2 * np.pi * x).prod(-1) + np.exp(np.square(x).sum(-1)) / 2,
    ),
    "2|x₁| + cos(3x₂)": (2, lambda x: 2 * np.abs(x[..., 0]) + np.cos(3 * x[..., 1])),
    "five, with a kink": (
        5,
        lambda x: (
            3 * np.maximum(x[..., 0] + x[..., 1], 0) + x[..., 2] * x[..., 3] + np.sin(3 * x[..., 4])
        ),
    ),
    "a line": (2, lambda x: x @ [1.0, -0.5]),
}


class Cell(NamedTuple):
    items: np.ndarray
    x: np.ndarray
    u: np.ndarray
    f: Map

    def errors(self, u: np.ndarray, f: Map) -> dict[str, float]:
        x = np.random.default_rng(1).uniform(-1, 1, (20_000, self.x.shape[-1]))
        return {"f": float(np.std(f(x) - self.f(x))), "u": float(np.std(u - self.u))}


def draw(truth: str, n: int = 1000, count: int = 28_117, seed: int = 0) -> Cell:
    rng, (d, f) = np.random.default_rng(seed), TRUTHS[truth]
    u, x = rng.uniform(-3, 3, n), rng.uniform(-1, 1, (count, 7, d))
    items = np.sort(rng.integers(n - 6, size=(count, 7))) + np.arange(7)
    items = rng.permuted(rng.permutation(n)[(items + rng.integers(n, size=(count, 1))) % n], axis=1)
    real = np.arange(7) < rng.integers(2, 8, (count, 1))
    order = np.where(real, -u[items] - f(x) - rng.gumbel(size=real.shape), np.inf).argsort(1)
    items = np.where(real, np.take_along_axis(items, order, 1), -1)
    return Cell(items, np.take_along_axis(x, order[..., None], 1), u, f)


def network(cell: Cell) -> tuple[np.ndarray, Map]:
    fit = pdc.fit(pdc.Comparisons.from_padded(cell.items, cell.x), score=(score := pdc.network()))
    return fit.u, lambda x: score.function(fit.v, x)


def line(cell: Cell) -> tuple[np.ndarray, Map]:
    fit = pdc.fit(pdc.Comparisons.from_padded(cell.items, cell.x))
    return fit.u, lambda x: x @ fit.v


def knowing(cell: Cell) -> tuple[np.ndarray, Map]:
    fit = pdc.fit(pdc.Comparisons.from_padded(cell.items, cell.f(cell.x)[..., None]))
    return fit.u, lambda x: cell.f(x) * fit.v


def plain_loop(cell: Cell) -> tuple[np.ndarray, Map]:
    """Float32 Adam under one scan: tanh layers of 32 and 32, batches of 256, and 20 epochs."""
    rng, widths, steps = np.random.default_rng(0), (cell.x.shape[-1], 32, 32), len(cell.x) // 256
    layers = [(rng.normal(0, a**-0.5, (a, 32)), rng.normal(0, 0.5, 32)) for a in widths[:-1]]
    start = {"u": np.zeros(len(cell.u)), "f": (layers, np.zeros(32))}
    rates = {"u": 0.05, "f": 0.02}
    optimizer = optax.multi_transform(
        {k: optax.adam(optax.cosine_decay_schedule(r, 20 * steps)) for k, r in rates.items()},
        {name: name for name in rates},
    )

    def f(v: PyTree, x: PyTree) -> PyTree:
        x = x * 3**0.5
        for weight, bias in v[0]:
            x = jnp.tanh(x @ weight + bias)
        return x @ v[1]

    def loss(params: PyTree, items: PyTree, x: PyTree) -> PyTree:
        scores = jnp.where(items >= 0, params["u"][items] + f(params["f"], x), -1e4)
        terms = scores - jax.lax.cumlogsumexp(scores, 1, reverse=True)
        return -jnp.where(items >= 0, terms, 0).sum(1).mean()

    @jax.jit
    def train(params: PyTree, items: PyTree, x: PyTree, batches: PyTree) -> PyTree:
        def step(state: PyTree, rows: PyTree) -> PyTree:
            slopes = jax.grad(loss)(state[0], items[rows], x[rows])
            change, memory = optimizer.update(slopes, state[1])
            return (optax.apply_updates(state[0], change), memory), None

        return jax.lax.scan(step, (params, optimizer.init(params)), batches)[0][0]

    batches = [rng.permutation(len(cell.x))[: 256 * steps] for _ in range(20)]
    params = train(start, cell.items, cell.x, np.reshape(batches, (-1, 256)))
    return np.asarray(params["u"]), lambda x: np.asarray(f(params["f"], x))


def timed(name: str, n: int, count: int) -> dict[str, object]:
    done = process(module(__spec__.name, "one", name, n, count), PLUSDC_CACHE="off")
    return {"fit": name, "rankings": count, **json.loads(done.output), "MB": done.megabytes}


def main(*parts: str) -> None:
    if parts[:1] == ("one",):
        cell = draw("published", *map(int, parts[2:]))
        clocks = time.process_time(), time.perf_counter()
        found = globals()[parts[1]](cell)
        spent = {"CPU s": time.process_time() - clocks[0], "s": time.perf_counter() - clocks[1]}
        print(json.dumps(spent | cell.errors(*found)))
        return
    if not parts or "speed" in parts:
        rows = [timed(each, 1000, 28_117) for each in ("network", "plain_loop", "knowing")]
        show("The published cell: RMS errors of f and u", rows)
    if not parts or "truths" in parts:
        rows = [
            {"truth": name}
            | {
                f"{key}: {each.__name__}": value
                for each in (network, line, knowing)
                for key, value in cell.errors(*each(cell)).items()
            }
            for name, cell in ((name, draw(name)) for name in TRUTHS)
        ]
        show("RMS errors under other truths", rows)
    if not parts or "scale" in parts:
        show("Ten times the published cell", [timed("network", 10_000, 281_170)])


if __name__ == "__main__":
    main(*sys.argv[1:])
