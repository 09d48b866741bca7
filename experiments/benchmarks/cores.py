"""A warm fit of 3 million pairs, on one core and on two, where a process can be pinned."""

import argparse
import json
import os
import statistics

import numpy as np

from experiments.benchmarks.measuring import module, process, seconds, show
from experiments.benchmarks.scale import random_edges, simulated


def warm_fits(cores: int, pairs: int) -> dict[str, list[float]]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    import plusdc_jax as pdc

    rng = np.random.default_rng(0)
    data = simulated(rng, random_edges(rng, 10**4, pairs, 2, 2))
    fit = [pdc.fit(data) for _ in range(2)][-1]
    assert fit.converged
    times = [seconds(lambda: pdc.fit(data)) for _ in range(5)]
    return {"seconds": times, "estimates": np.r_[fit.u[:500], fit.v].tolist()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=3 * 10**6)
    parser.add_argument("--rounds", type=int, default=2, help="processes for each number of cores")
    parser.add_argument("--cores", type=int, help="only fit, on so many")
    chosen = parser.parse_args()
    if chosen.cores:
        print(json.dumps(warm_fits(chosen.cores, chosen.pairs)))
        return
    times: dict[int, list[float]] = {1: [], 2: []}
    estimates = {}
    for cores in [*times] * chosen.rounds:
        done = process(module(__spec__.name, "--cores", cores, "--pairs", chosen.pairs))
        found = json.loads(done.output)
        times[cores] += found["seconds"]
        estimates[cores] = np.array(found["estimates"])
    one, two = map(statistics.median, times.values())
    gap = float(np.abs(estimates[1] - estimates[2]).max())
    row = {"one core, s": one, "two cores, s": two, "ratio": two / one, "largest difference": gap}
    show(f"A warm fit of {chosen.pairs:,} pairs", [row])


if __name__ == "__main__":
    main()
