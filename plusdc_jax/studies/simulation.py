"""One replicate of a study, as a table."""

import dataclasses

import jax
import numpy as np
import pandas as pd

from plusdc_jax.core import Params
from plusdc_jax.core.compiling import jit
from plusdc_jax.errors import InputError, check_choice, check_count
from plusdc_jax.runtime.parallel import settings
from plusdc_jax.studies.config import Config, as_study
from plusdc_jax.studies.designs import name_of
from plusdc_jax.studies.drawing import cells, draw

_draw = jit("truth", "shape", "dtype", hot=True)(draw)


def simulate(
    config: Config = None,
    *,
    design: str | None = None,
    n: int | None = None,
    replicate: int = 0,
    seed: int | None = None,
) -> tuple[pd.DataFrame, Params]:
    """The very data that a study fits in one replicate, and their true (u, v).

    The table has the columns comparison, item, rank, x1 to xd, and true_u.

    Args:
        config: a `Study` or a TOML file; by default the paper's designs and truth.
        design: its name; by default the study's first.
        n: by default the study's first.
        replicate: its index.
        seed: by default the study's.
    """
    study = as_study(config)
    designs = {name_of(each): each for each in study.designs}
    design = next(iter(designs)) if design is None else design
    check_choice("design", design, tuple(designs))
    check_count("replicate", replicate, 0)
    study = dataclasses.replace(
        study,
        designs=[designs[design]],
        n=[study.n[0] if n is None else n],
        seed=study.seed if seed is None else seed,
    )
    with settings():
        (cell,) = cells(study)
        truth, edges = jax.device_get(
            _draw(study.truth, cell.shape, cell.values, np.uint32(replicate), "float64")
        )
    (bucket,) = edges.buckets
    if np.isnan(bucket.weights).any():
        raise InputError(
            f"The design {design!r} repeats an item in an edge, or has one past n - 1."
        )
    tile, column, place = np.nonzero(
        (bucket.items.transpose(0, 2, 1) >= 0) & (bucket.stages > 0)[:, :, None]
    )
    items, x = bucket.items[tile, place, column], bucket.covariates[tile, :, place, column]
    table = {"comparison": np.cumsum(place == 0) - 1, "item": items, "rank": place + 1}
    table |= {f"x{k + 1}": values for k, values in enumerate(x.T)}
    return pd.DataFrame(table | {"true_u": truth.u[items]}), truth
