"""Each tool, from arrays in memory to estimates. This runs in the tool's own environment.

A contestant takes the problem and returns a function from a tolerance to (u, v). What it does
before that, such as putting the data in the lists or frames that the tool asks for, is not timed.
"""

import argparse
import json
import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

TOLERANCES = [10.0**-k for k in range(2, 17)]
ERROR = 1e-6
WARMING = 12


class Problem(NamedTuple):
    items: np.ndarray
    """[N, M], best first, padded with -1."""
    x: np.ndarray
    exact: np.ndarray
    """The MLE: centred u, then v."""

    @property
    def n(self) -> int:
        return len(self.exact) - self.x.shape[2]


Estimates = tuple[np.ndarray, np.ndarray | Sequence[float]]
Fitter = Callable[[float], Estimates]


def plusdc(problem: Problem) -> Fitter:
    import plusdc_jax as pdc

    fit, from_padded = pdc.fit, pdc.Comparisons.from_padded

    def run(tol: float) -> Estimates:
        result = fit(from_padded(problem.items, problem.x), tol=tol)
        return result.u, result.v

    return run


def scikit_learn(problem: Problem) -> Fitter:
    """Every other row is flipped, since it needs two classes; one item is the base."""
    from scipy import sparse
    from sklearn.linear_model import LogisticRegression

    count, n = len(problem.items), problem.n
    signs = np.where(np.arange(count) % 2, 1.0, -1.0)
    entries = np.c_[signs, -signs].ravel(), (np.repeat(np.arange(count), 2), problem.items.ravel())
    changes = signs[:, None] * (problem.x[:, 0] - problem.x[:, 1])
    design = sparse.hstack([sparse.csr_array(entries, (count, n))[:, 1:], changes], format="csr")

    def run(tol: float) -> Estimates:
        model = LogisticRegression(C=np.inf, solver="newton-cholesky", fit_intercept=False, tol=tol)
        found = model.fit(design, signs).coef_[0]
        return np.r_[0, found[: n - 1]], found[n - 1 :]

    return run


def choix(problem: Problem) -> Fitter:
    import choix

    rankings: list[Sequence[int]] = [
        [item for item in row if item >= 0] for row in problem.items.tolist()
    ]
    solver = choix.ilsr_pairwise if problem.items.shape[1] == 2 else choix.ilsr_rankings
    return lambda tol: (solver(problem.n, rankings, tol=tol, max_iter=1000), [])


def evalica(problem: Problem) -> Fitter:
    import evalica
    import pandas as pd

    first, second = problem.items.T.tolist()
    winners, index = [evalica.Winner.X] * len(first), pd.Index(range(problem.n))

    def run(tol: float) -> Estimates:
        result = evalica.bradley_terry(first, second, winners, index, tolerance=tol, limit=10**5)
        return np.log(result.scores.sort_index().to_numpy()), []

    return run


def arena_rank(problem: Problem) -> Fitter:
    import pandas as pd
    from arena_rank.models.bradley_terry import BradleyTerry
    from arena_rank.models.contextual_bradley_terry import ContextualBradleyTerry
    from arena_rank.utils.data_utils import ContextualPairDataset, PairDataset

    names = [f"x{k}" for k in range(problem.x.shape[2])]
    frame = pd.DataFrame(problem.x[:, 0] - problem.x[:, 1], columns=names)
    frame = frame.assign(model_a=problem.items[:, 0], model_b=problem.items[:, 1], winner="model_a")
    if names:
        data = ContextualPairDataset.from_pandas(
            frame, names, reweighted=False, normalize_features=False
        )
    else:
        data = PairDataset.from_pandas(frame, reweighted=False)

    def run(tol: float) -> Estimates:
        limits = {"gtol": tol, "ftol": 0, "max_iter": 3000}
        model = (
            ContextualBradleyTerry(problem.n, len(names), reg=0, **limits)
            if names
            else BradleyTerry(problem.n, **limits)
        )
        model.fit(data)
        return np.asarray(model.params["ratings"]), np.asarray(model.params.get("coeffs", []))

    return run


CONTESTANTS = {
    "plusdc-jax": plusdc,
    "scikit-learn": scikit_learn,
    "choix": choix,
    "evalica": evalica,
    "arena-rank": arena_rank,
}


def main() -> None:
    """With a tolerance, fit once. Without, find the loosest that is accurate, and time that."""
    parser = argparse.ArgumentParser()
    parser.add_argument("tool", choices=CONTESTANTS)
    parser.add_argument("problem")
    parser.add_argument("tol", type=float, nargs="?")
    arguments = parser.parse_args()
    problem = Problem(**np.load(arguments.problem))
    run = CONTESTANTS[arguments.tool](problem)

    def attempt(tol: float) -> dict[str, float]:
        start = time.perf_counter()
        u, v = run(tol)
        seconds = time.perf_counter() - start
        return {
            "tol": tol,
            "seconds": seconds,
            "error": np.abs(np.r_[u - u.mean(), v] - problem.exact).max(),
        }

    # Within this time a repeated fit of ours comes to be compiled, and so does a JAX peer's.
    end = time.perf_counter() + (0 if arguments.tol else WARMING)
    while time.perf_counter() < end:
        run(1e-6)
    tried = []
    for tol in [arguments.tol] if arguments.tol else TOLERANCES:
        tried.append(attempt(tol))
        if tried[-1]["error"] <= ERROR or tried[-1]["seconds"] > 20:
            break
    best = min(tried, key=lambda each: each["error"])
    if not arguments.tol:
        repeats = int(np.clip(5 / best["seconds"], 1, 2001))
        best["seconds"] = statistics.median(attempt(best["tol"])["seconds"] for _ in range(repeats))
    print(json.dumps(best))


if __name__ == "__main__":
    main()
