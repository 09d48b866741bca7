"""The check that a version 1 folder passes before it is extended.

Its chunks may have been drawn under other JAX options, or by two runs at once, and do not say so.
"""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from plusdc_jax.errors import InputError, listed
from plusdc_jax.studies.running.chunks import Chunk, Runner
from plusdc_jax.studies.running.claim import Claim

_MEASURES = ["u_error", "v_error"]
_TOLERANCE = 1e-3
"""Above the difference between two back ends in float32, and far below that between data sets."""


def check_unlabelled(
    claim: Claim,
    runner: Runner,
    run: Callable[[Iterable[Chunk]], Iterable[tuple[Chunk, pd.DataFrame]]],
) -> None:
    """Run one replicate of each chunk again, and refuse the chunks that come out otherwise."""
    if not claim.unchecked:
        return
    numbers = {(cell.design, cell.n): number for number, cell in enumerate(runner.cells)}
    samples: dict[Chunk, dict[str, pd.Series]] = {}
    heir, others = [method.name for method in runner.study.all_methods].index(claim.heir), []
    for name, table in claim.unchecked.items():
        number = numbers.get((table["design"].iloc[0], table["n"].iloc[0]))
        converged = table[table["status"] == "converged"]
        if number is None:
            others.append(name)
        # With a score that is not linear, rounding alone may lead to another maximum.
        elif len(converged) and runner.study.score is None:
            row = converged.iloc[0]
            at = int(row["replicate"])
            samples.setdefault(Chunk(number, at, at + 1, (heir,)), {})[name] = row
    tolerance = max(_TOLERANCE, 10 * (runner.study.tol or 0))
    for chunk, table in run(list(samples)) if samples else ():
        again = table[_MEASURES].to_numpy(float)[0]
        others += [
            name
            for name, row in samples[chunk].items()
            if not np.allclose(row[_MEASURES].to_numpy(float), again, 0, tolerance, equal_nan=True)
        ]
    if others:
        raise InputError(
            f"In {claim.folder.path / 'chunks'}, {listed(sorted(others))} came from other data "
            "than this study draws: from another run, or under other JAX options. Nothing was "
            "changed. Move them elsewhere and run again, or choose another folder."
        )
