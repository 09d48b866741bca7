"""How often the intervals of a linear term beside a network cover, when that term follows the map.

    python -m experiments.benchmarks.linear_terms [REPLICATES]

Each replicate has 2,000 rankings of 4 among 30 items. The score is u + 0.5 x₁ + h(z), with z
uniform on ±1, and x₁ = 0.6 h(z) + 0.4 × normal.
"""

import functools
import multiprocessing
import os
import sys
from collections.abc import Callable

import numpy as np

import plusdc_jax as pdc
from experiments.benchmarks.measuring import show

Map = Callable[[np.ndarray], np.ndarray]
MAPS: dict[str, tuple[int, Map]] = {
    "z₂ sin(3z₁) + 1.5z₁²": (2, lambda z: z[1] * np.sin(3 * z[0]) + 1.5 * z[0] ** 2),
    "2 abs(z₁ + z₂) + z₃z₄": (4, lambda z: 2 * np.abs(z[0] + z[1]) + z[2] * z[3]),
}
TRAININGS = {"default": None, "one epoch": 1}


def replicate(name: str, seed: int) -> list[list[float]]:
    """For each training, and then for the fit that knows h."""
    rng, (d, h) = np.random.default_rng(seed), MAPS[name]
    u, z = rng.uniform(-0.5, 0.5, 30), rng.uniform(-1, 1, (d, 2000, 4))
    items = rng.random((2000, 30)).argsort(1)[:, :4]
    x = 0.6 * h(z) + 0.4 * rng.normal(size=items.shape)
    order = np.argsort(-u[items] - 0.5 * x - h(z) - rng.gumbel(size=items.shape))

    def data(*columns: np.ndarray) -> pdc.Comparisons:
        ranked = [np.take_along_axis(each, order, 1) for each in (items, *columns)]
        return pdc.Comparisons.from_padded(ranked[0], np.stack(ranked[1:], -1))

    scores = [pdc.network(linear=["x1"], epochs=each) for each in TRAININGS.values()]
    rows = []
    for fit in [*(pdc.fit(data(x, *z), score=each) for each in scores), pdc.fit(data(x, h(z)))]:
        term, covered = (
            fit.coefficients.loc["x1"],
            abs(fit.u - u + u.mean()) < 1.96 * fit.u_std_error,
        )
        own = [term["estimate"] - 0.5, term["lower"] < 0.5 < term["upper"], term["std_error"]]
        rows.append([*own, covered.mean(), fit.u_std_error.mean()])
    return rows


def main(count: int = 400) -> None:
    rows = []
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for name in MAPS:
        with multiprocessing.get_context("spawn").Pool() as pool:
            means = np.mean(pool.map(functools.partial(replicate, name), range(count), 5), 0)
        for fit, each in zip([*TRAININGS, "knows h"], means, strict=True):
            figures = {"bias": f"{each[0]:.3f}", "x₁ covered, %": 100 * each[1]}
            figures |= {"length": each[2] / means[-1, 2], "u covered, %": 100 * each[3]}
            rows.append({"h": name, "fit": fit, **figures, "u length": each[4] / means[-1, 4]})
    show(f"95% intervals over {count} replicates, with lengths against the fit that knows h", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
