"""Large and awkward data sets, each in a process of its own. Memory includes the input arrays."""

import argparse
import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from experiments.benchmarks.measuring import module, process, seconds, show, warm_up

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


def random_edges(rng: np.random.Generator, n: int, count: int, low: int, high: int) -> np.ndarray:
    items = np.sort(rng.integers(n - high + 1, size=(count, high), dtype=np.int32)) + np.arange(
        high, dtype=np.int32
    )
    items = (rng.permuted(items, axis=1) + rng.integers(n, size=(count, 1), dtype=np.int32)) % n
    return np.where(np.arange(high) < rng.integers(low, high + 1, (count, 1)), items, -1)


def chain(rng: np.random.Generator, leagues: int = 200, teams: int = 20) -> np.ndarray:
    """Leagues in a row, each joined to the next by 30 matches between two teams."""
    starts = teams * np.arange(leagues)[:, None, None]
    inside = random_edges(rng, teams, 600 * leagues, 2, 2).reshape(leagues, -1, 2) + starts
    return np.r_[inside.reshape(-1, 2), np.repeat(starts[:-1, 0] + [0, teams], 30, 0)]


def simulated(rng: np.random.Generator, items: np.ndarray) -> "Comparisons":
    """Results of these line-ups, with three covariates."""
    from plusdc_jax import Comparisons

    u, x = rng.uniform(-0.5, 0.5, items.max() + 1), rng.normal(size=(*items.shape, 3))
    scores = u[items] + x @ [1, -0.5, 0] + rng.gumbel(size=items.shape)
    order = np.argsort(np.where(items < 0, np.inf, -scores))
    items, x = np.take_along_axis(items, order, 1), np.take_along_axis(x, order[:, :, None], 1)
    return Comparisons.from_padded(items, x)


CASES = {
    "10,000 items, 200,000 comparisons of 2 to 8": (
        3,
        lambda rng: [random_edges(rng, 10**4, 2 * 10**5, 2, 8)],
    ),
    "100,000 items, 2 million comparisons of 2 to 8": (
        3,
        lambda rng: [random_edges(rng, 10**5, 2 * 10**6, 2, 8)],
    ),
    "500 rankings of 1,000 among 5,000 items": (
        3,
        lambda rng: [random_edges(rng, 5000, 500, 1000, 1000)],
    ),
    "a million pairs and one ranking of 1,000": (
        3,
        lambda rng: [random_edges(rng, 5000, 10**6, 2, 2), random_edges(rng, 5000, 1, 1000, 1000)],
    ),
    "200 covariates, 50,000 comparisons of 4": (
        200,
        lambda rng: [random_edges(rng, 1000, 50_000, 4, 4)],
    ),
    "a chain of 200 leagues of 20": (3, lambda rng: [chain(rng)]),
}


def write(case: str, path: Path) -> None:
    """A long table: padding would not do for pairs beside a long ranking."""
    rng, (d, design) = np.random.default_rng(0), CASES[case]
    parts = design(rng)
    sizes = np.concatenate([(part >= 0).sum(1) for part in parts])
    items = np.concatenate([part[part >= 0] for part in parts])
    owner, x = np.repeat(np.arange(len(sizes)), sizes), rng.normal(size=(d, len(items)))
    u, v = rng.uniform(-0.5, 0.5, items.max() + 1), rng.normal(size=d) / np.sqrt(d)
    columns = {f"x{k}": x[k] for k in range(d)}
    np.savez(
        path,
        v=v,
        comparison=owner,
        item=items,
        y=u[items] + v @ x + rng.gumbel(size=len(items)),
        **columns,
    )


def fit(path: Path) -> dict[str, float | int]:
    import pandas as pd

    import plusdc_jax as pdc

    arrays = dict(np.load(path))
    truth, table = arrays.pop("v"), pd.DataFrame(arrays, copy=False)
    found: list = []
    reading = seconds(
        lambda: found.append(
            pdc.read_rankings(
                table, score="y", best="highest", covariates=" + ".join(table.columns[3:])
            )
        )
    )
    first = seconds(lambda: found.append(pdc.fit(found[0])))
    warm_up(lambda: pdc.fit(found[0]))
    warm = seconds(lambda: pdc.fit(found[0]))
    assert found[1].converged
    row = {"slots": len(table), "read, s": reading, "first fit, s": first, "warm fit, s": warm}
    return row | {
        "steps": found[1].iterations,
        "error in v": float(np.abs(found[1].v - truth).max()),
    }


def million(share: float) -> dict[str, float | int]:
    """This share of a million items in 20 million pairs, with one covariate, from padded arrays."""
    import plusdc_jax as pdc

    rng, n, count = np.random.default_rng(0), int(share * 10**6), int(share * 20 * 10**6)
    items, x = np.empty((count, 2), np.int64), rng.normal(size=(count, 2, 1))
    u = rng.uniform(-0.5, 0.5, n)
    for start in range(0, count, 10**5):  # In parts, so that drawing does not set the peak.
        part = x[start : start + 10**5]
        pairs = random_edges(rng, n, len(part), 2, 2)
        order = np.argsort(-u[pairs] - part[:, :, 0] - rng.gumbel(size=pairs.shape))
        items[start : start + 10**5] = np.take_along_axis(pairs, order, 1)
        part[:] = np.take_along_axis(part, order[:, :, None], 1)
    found: list = []
    reading = seconds(lambda: found.append(pdc.Comparisons.from_padded(items, x)))
    first = seconds(lambda: found.append(pdc.fit(found[0], ridge=1)))
    assert found[1].converged
    row = {"slots": items.size, "read, s": reading, "first fit, s": first}
    return row | {"sweeps": found[1].iterations, "v, truly 1": float(found[1].v[0])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", type=Path, help="fit this one file")
    parser.add_argument("--million", type=float, help="fit this share of the largest case alone")
    chosen = parser.parse_args()
    if chosen.fit or chosen.million:
        print(json.dumps(fit(chosen.fit) if chosen.fit else million(chosen.million)))
        return
    rows = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            write(case, Path(scratch, "case.npz"))
            done = process(module(__spec__.name, "--fit", Path(scratch, "case.npz")))
        rows.append({"case": case, **json.loads(done.output), "peak, MB": done.megabytes})
    show("Scale", rows)
    growth = {
        name: rows[1][name] / rows[0][name] for name in ("first fit, s", "warm fit, s", "peak, MB")
    }
    show(
        "Ten times the data multiplies by",
        [{name.split(",")[0]: ratio for name, ratio in growth.items()}],
    )
    done = process(module(__spec__.name, "--million", "1"))
    show(
        "A million items, 20 million pairs and one covariate, from padded arrays with ridge=1",
        [{**json.loads(done.output), "peak, MB": done.megabytes}],
    )


if __name__ == "__main__":
    main()
