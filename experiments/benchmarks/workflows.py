"""Whole tasks, each against a yardstick from the same run. Needs scikit-learn."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import plusdc_jax as pdc
from experiments import tennis
from experiments.benchmarks import contestants
from experiments.benchmarks.measuring import medians, module, process, seconds, show, warm_up
from plusdc_jax.aliases import Keywords

HORSES: Keywords = {
    "comparison": "race_id",
    "item": "horse_id",
    "rank": "result",
    "ties": "first",
    "covariates": "weight + draw + belief",
}


def search(matches: pd.DataFrame) -> list[float]:
    data, four = (
        tennis.comparisons(matches, bases) for bases in (tennis.CANDIDATES, tennis.PAPERS)
    )
    arrays = (
        four.items.reshape(-1, 2),
        four.covariates.reshape(-1, 2, 4),
        np.zeros(four.n_items + 4),
    )
    peer = contestants.scikit_learn(contestants.Problem(*arrays))
    return [seconds(lambda: pdc.select(data)), *medians(lambda: peer(1e-8))]


def bootstrap(file: Path) -> list[float]:
    data = pdc.read_rankings(file, **HORSES)
    fit = pdc.fit(data)
    warm_up(lambda: pdc.fit(data))
    fit.bootstrap(2)  # Only now does it compile.
    return medians(
        lambda: fit.bootstrap(200), lambda: [pdc.fit(data) for _ in range(200)], rounds=1
    )


def reading(file: Path) -> list[float]:
    rng, rows = np.random.default_rng(0), 10**6
    place = np.arange(rows) % 5
    table = {
        "comparison": np.arange(rows) // 5,
        "item": np.char.add("runner ", (5 * rng.integers(1000, size=rows) + place).astype(str)),
        "rank": place + 1,
        **{name: rng.normal(size=rows).round(4) for name in ("x1", "x2", "x3")},
    }
    pd.DataFrame(table).sample(frac=1, random_state=0).to_csv(file, index=False)
    return medians(
        lambda: pdc.read_rankings(file, covariates="x1 + x2 + x3"),
        lambda: pd.read_csv(file).sort_values(["comparison", "rank"]),
    )


def command_line(file: Path, cache: str) -> list[float]:
    command = module(
        "plusdc_jax",
        "fit",
        file.absolute(),
        *(f"--{flag}={value}" for flag, value in HORSES.items()),
    )
    assert not process(command, PLUSDC_CACHE=cache).failed
    return medians(
        lambda: process(command, PLUSDC_CACHE=cache),
        lambda: process([sys.executable, "-c", "import jax, pandas"]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with atp/ and hkracing/")
    folder = parser.parse_args().data
    matches, horses = tennis.prepare(folder / "atp"), folder / "hkracing" / "prepared.csv"
    four = tennis.comparisons(matches, tennis.PAPERS)
    with tempfile.TemporaryDirectory() as scratch:
        tasks = {
            ("64 tennis models, with compilation", "one scikit-learn fit"): search(matches),
            ("`check` of the tennis data", "`fit` of them"): medians(
                lambda: pdc.check(four), lambda: pdc.fit(four)
            ),
            ("200 bootstrap fits of the horses", "200 calls of `fit`"): bootstrap(horses),
            ("reading a million rows", "`read_csv` and a sort"): reading(Path(scratch, "long.csv")),
            ("`plusdc fit` of the horses, repeated", "importing JAX and pandas"): command_line(
                horses, f"{scratch}/cache"
            ),
        }
    rows = [
        {"task": task, "s": ours, "yardstick": yardstick, "its s": other, "ratio": ours / other}
        for (task, yardstick), (ours, other) in tasks.items()
    ]
    show("Workflows", rows)


if __name__ == "__main__":
    main()
