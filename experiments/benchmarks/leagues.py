"""The cost of a slot in a chain of 200 leagues, against that in well linked data."""

import functools

import numpy as np

import plusdc_jax as pdc
from experiments.benchmarks.measuring import medians, show, warm_up
from experiments.benchmarks.scale import chain, random_edges, simulated


def main() -> None:
    rng = np.random.default_rng(0)
    usual = simulated(rng, random_edges(rng, 10**4, 2 * 10**5, 2, 8))
    leagues = simulated(rng, chain(rng))
    fits = [functools.partial(pdc.fit, data) for data in (usual, leagues)]
    assert all(fit().converged for fit in fits)
    rows = []
    for when in ("early", "warm"):
        for fit in fits if when == "warm" else ():
            warm_up(fit)
        times = medians(*fits, rounds=5 if when == "warm" else 1)
        each = [1e9 * s / len(data.items) for s, data in zip(times, (usual, leagues), strict=True)]
        row = {"fit": when, "chain, s": times[1], "steps": fits[1]().iterations}
        rows.append(row | {"its slot, ns": each[1], "a usual slot, ns": each[0]})
        rows[-1]["ratio"] = each[1] / each[0]
    show("A chain of 200 leagues of 20", rows)


if __name__ == "__main__":
    main()
