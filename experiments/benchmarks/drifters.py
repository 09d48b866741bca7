"""Other tools' fits of drifting utilities. This runs in the peers' environment."""

import sys
import time
from collections.abc import Callable

import numpy as np

SD, DRIFT = 0.55, 0.012
Matches = list[list[int]]
"""Winner, loser and day."""


def whr(matches: Matches) -> Callable[[], object]:
    import whr

    base = whr.Base(w2=(DRIFT * 400 / np.log(10)) ** 2)
    for winner, loser, day in matches:
        base.create_game(str(winner), str(loser), "B", day)
    return lambda: base.iterate_until_converge(verbose=False)


def kickscore(matches: Matches) -> Callable[[], object]:
    import kickscore

    model = kickscore.BinaryModel(obs_type="logit")
    kernel = kickscore.kernel.Constant(SD**2) + kickscore.kernel.Wiener(DRIFT**2, 0)
    for player in {each for match in matches for each in match[:2]}:
        model.add_item(player, kernel=kernel)
    for winner, loser, day in matches:
        model.observe([winner], [loser], t=day)
    return model.fit


def scipy(matches: Matches) -> Callable[[], object]:
    """Newton steps with conjugate gradients on sparse matrices, preconditioned by the bands."""
    from scipy import linalg, sparse, special
    from scipy.sparse.linalg import LinearOperator, cg

    table = np.array(matches)

    def run() -> np.ndarray:
        keys, nodes = np.unique((table[:, :2] * 2**20 + table[:, 2:]).ravel(), return_inverse=True)
        size, starts = len(keys), np.arange(0, len(nodes) + 1, 2)
        design = sparse.csr_array((np.tile([1.0, -1.0], len(table)), nodes, starts))
        linked = np.diff(keys >> 20) == 0
        steps = linked / (DRIFT**2 * np.diff(keys))
        own = np.r_[True, ~linked] / SD**2 + np.r_[0, steps] + np.r_[steps, 0]
        prior, u = sparse.diags_array([-steps, own, -steps], offsets=[-1, 0, 1]), np.zeros(size)
        while True:
            upsets = special.expit(-(design @ u))
            matrix = (design.T @ (design * (upsets * (1 - upsets))[:, None]) + prior).tocsr()
            bands = linalg.lapack.dpttrf(matrix.diagonal(), -steps)[:2]
            guess = LinearOperator(matrix.shape, lambda r, f=bands: linalg.lapack.dpttrs(*f, r)[0])
            step = cg(matrix, design.T @ upsets - prior @ u, rtol=1e-2, M=guess)[0]
            u += step
            if np.abs(step).max() < 1e-4:
                return u

    run()
    return run


if __name__ == "__main__":
    tools = {each.__name__: each for each in (whr, kickscore, scipy)}
    fit = tools[sys.argv[1]](np.load(sys.argv[2]).tolist())
    start = time.perf_counter()
    fit()
    print(time.perf_counter() - start)
