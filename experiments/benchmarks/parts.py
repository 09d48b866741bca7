"""Random effects, drift and models of ties, each against a yardstick from the same run."""

import argparse
import functools
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import plusdc_jax as pdc
from experiments import forecasts
from experiments.benchmarks import drifters
from experiments.benchmarks.measuring import ROOT, medians, module, process, seconds, show, warm_up
from experiments.benchmarks.peers import peers_python

Row = tuple[str, float, str, float]


def formula_one(folder: Path) -> Iterator[Row]:
    file, formula = folder / "f1" / "f1_2014_2024.csv", "log(grid) + (1|team)"
    data = pdc.read_rankings(
        file, comparison="race", item="driver", rank="position", covariates=formula
    )
    (ours,) = medians(lambda: pdc.fit(data, utilities="random"))
    if shutil.which("Rscript"):
        theirs, *sds = map(
            float, process(["Rscript", Path(__file__).with_name("mgcv.R"), file]).output.split()
        )
        np.testing.assert_allclose(sds, [*pdc.fit(data, utilities="random").sd.values()], 1e-3)
        yield "Formula 1, two sds estimated", ours, "mgcv", theirs


def many_random(size: int) -> None:
    """Prints both times."""
    rng, n, count = np.random.default_rng(0), 100_000, 2_000_000
    items = (
        rng.integers(n, size=(count, 1)) + rng.integers(1, n // 8, (count, size)).cumsum(1)
    ) % n
    x, truth = rng.normal(size=(count, size, 1)), rng.normal(0, 0.5, n)
    real = np.arange(size) < rng.integers(2, size + 1, (count, 1))
    order = np.where(
        real, -truth[items] - x[..., 0] - rng.gumbel(size=items.shape), np.inf
    ).argsort(1)
    items, x = (
        np.take_along_axis(np.where(real, items, -1), order, 1),
        np.take_along_axis(x, order[..., None], 1),
    )
    data = pdc.Comparisons.from_padded(items, x)
    del items, x, order, real
    warm_up(lambda: pdc.fit(data, ridge=0.01))
    plain, fits = seconds(lambda: pdc.fit(data, ridge=0.01)), []
    print(seconds(lambda: fits.append(pdc.fit(data, utilities="random"))), plain)
    assert abs(fits[0].sd["utilities"] - 0.5) < 0.02


def at_scale(folder: Path) -> Iterator[Row]:
    for size, name in ((2, "pairs"), (8, "rankings of 2 to 8")):
        done = process(module(__spec__.name, folder, "--size", size))
        ours, plain = map(float, done.output.split())
        task = f"100,000 random utilities, 2 million {name}; peak {done.megabytes:,.0f} MB"
        yield task, ours, "a warm plain fit", plain


def tennis(folder: Path, peers: Path, tools: list[str]) -> Iterator[Row]:
    matches = forecasts.prepare(folder / "atp")
    data = forecasts.comparisons(matches, None)
    fit = functools.partial(
        pdc.fit, time="tourney_date", drift=drifters.DRIFT, sd={"utilities": drifters.SD}
    )
    (ours,) = medians(lambda: fit(data, tol=1e-6))
    dates = pd.to_datetime(matches["tourney_date"].astype(str))
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "matches.npy")
        np.save(file, np.c_[matches[["winner_id", "loser_id"]], (dates - dates.min()).dt.days + 1])
        for tool in tools:
            done = process(module(drifters.__name__, tool, file, python=peers))
            yield "all of tennis, drifting", ours, tool, float(done.output.split()[-1])


def ties(folder: Path) -> Iterator[Row]:
    read = functools.partial(
        pdc.read_matches,
        folder / "football" / "football_2014_2024.csv",
        items=("home_team", "away_team"),
        scores=("home_score", "away_score"),
        covariates="I(first * (1 - neutral))",
    )
    ours, plain = medians(
        *(functools.partial(pdc.fit, read(draws=way)) for way in ("davidson", "half")), rounds=21
    )
    yield "football, Davidson's model", ours, "half a win each", plain
    rng = np.random.default_rng(0)
    orders = (rng.normal(size=100) + rng.gumbel(size=(20, 100))).argsort(1).tolist()
    orders = [[*each[:20], set(each[20:50]), *each[50:]] for each in orders]
    for way in ("davidson", "exact"):
        both = (pdc.Comparisons.from_orderings(orders, ties=each) for each in (way, "efron"))
        ours, plain = medians(*(functools.partial(pdc.fit, each) for each in both), rounds=3)
        yield f"20 rankings of 100 with a tie of 30, {way}", ours, "Efron's rule", plain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with atp/, f1/ and football/")
    parser.add_argument(
        "--peers", type=Path, default=ROOT / ".venv-peers", help="their environment"
    )
    parser.add_argument(
        "--tools", nargs="*", default=["scipy", "whr", "kickscore"], help="for drift"
    )
    parser.add_argument("--size", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.size:
        return many_random(arguments.size)
    warnings.simplefilter("ignore", pdc.DataWarning)
    folder, python = arguments.data.absolute(), peers_python(arguments.peers, arguments.tools)
    found = [
        *formula_one(folder),
        *ties(folder),
        *tennis(folder, python, arguments.tools),
        *at_scale(folder),
    ]
    rows = [
        {"task": task, "s": ours, "yardstick": yardstick, "its s": other, "ratio": ours / other}
        for task, ours, yardstick, other in found
    ]
    return show("Parts of the model", rows)


if __name__ == "__main__":
    main()
