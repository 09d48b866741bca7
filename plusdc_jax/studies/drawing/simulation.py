"""One replicate of a study, as a table."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from plusdc_jax.core import Params
from plusdc_jax.errors import check_choice, check_count
from plusdc_jax.runtime.parallel import settings
from plusdc_jax.studies.drawing.cells import cells, draw_alone
from plusdc_jax.studies.drawing.held import as_comparisons
from plusdc_jax.studies.drawing.parts import with_parts
from plusdc_jax.studies.spec.config import Config, as_study
from plusdc_jax.studies.spec.designs import name_of
from plusdc_jax.studies.spec.lineups import LineUps
from plusdc_jax.studies.spec.quantities import names_in
from plusdc_jax.studies.spec.renewing import renewed


def simulate(
    config: Config = None,
    *,
    design: str | None = None,
    n: int | None = None,
    replicate: int = 0,
    seed: int | None = None,
    at: Mapping[str, float] | None = None,
) -> tuple[pd.DataFrame, Params]:
    """The very data that a study fits in one replicate, and their true (u, v).

    The table has the columns comparison, item, rank, x1 to xd, and true_u; and those of any team,
    time and sets that the truth has.

    Args:
        config: a `Study` or a TOML file; by default the paper's designs and truth.
        design: its name; by default the study's first.
        n: by default the study's first.
        replicate: its index.
        seed: by default the study's.
        at: a value for factors of the sweep; by default the first of each.
    """
    study = renewed(as_study(config))
    designs = {name_of(each): each for each in study.designs}
    design = next(iter(designs)) if design is None else design
    check_choice("design", design, tuple(designs))
    check_count("replicate", replicate, 0)
    for name in at or ():
        check_choice("each factor", name, tuple(study.sweep))
    level, used = {**study.levels[0], **(at or {})}, names_in([designs[design], study.truth])
    if n is None and not isinstance(designs[design], LineUps):
        n = study.n[0]
    study = dataclasses.replace(
        study,
        designs=[designs[design]],
        n=[] if n is None else [n],
        methods=(),
        top_k=None,
        sweep={name: [value] for name, value in level.items() if name in used},
        seed=study.seed if seed is None else seed,
    )
    with settings():
        (cell,) = cells(study)
        truth, edges = draw_alone(study.truth, cell, replicate)
    if study.truth.has_parts and (data := as_comparisons(edges, cell.n, cell.covariates)):
        truth, data = with_parts(study.truth, cell, replicate, truth, data)
        frame = data.to_frame().drop(columns="comparison_weight").rename(columns={"side": "team"})
        more = {name: np.array(each.labels)[each.codes] for name, each in data.sets.items()}
        more |= {"time": data.times.values[data.owner].astype(int)} if data.times else {}
        for name, each in data.sharpness.sets.items() if data.sharpness else ():
            more[name] = np.array(each.labels)[each.codes[data.owner]]
        return frame.assign(**more, true_u=truth.u[data.items]), truth
    (bucket,) = edges.buckets
    tile, column, place = np.nonzero(
        (bucket.items.transpose(0, 2, 1) >= 0) & (bucket.stages > 0)[:, :, None]
    )
    items, x = bucket.items[tile, place, column], bucket.covariates[tile, :, place, column]
    stages, sizes = bucket.stages[tile, column], (bucket.items >= 0).sum(1)[tile, column]
    ranked = (place < stages) | (stages == sizes - 1)
    rank = place + 1 if ranked.all() else np.where(ranked, place + 1, np.nan)
    table = {"comparison": np.cumsum(place == 0) - 1, "item": items, "rank": rank}
    table |= {f"x{k + 1}": values for k, values in enumerate(x.T)}
    return pd.DataFrame(table | {"true_u": truth.u[items]}), truth
