"""One replicate's data, drawn on the device straight into the engine's tiles."""

import dataclasses
import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, PRNGKeyArray

from plusdc_jax.core import Edges, Params, linear
from plusdc_jax.core.compiling import jit
from plusdc_jax.core.edges import Tile, gather
from plusdc_jax.core.keys import cheap, pinned
from plusdc_jax.core.sampling import reorder
from plusdc_jax.data.buckets import rounded
from plusdc_jax.errors import InputError, listed
from plusdc_jax.studies.drawing import rows
from plusdc_jax.studies.spec.designs import Design, Plan, name_of, plan
from plusdc_jax.studies.spec.hyperedges import Chances, Classes, Independent, Kinds, draw_tile
from plusdc_jax.studies.spec.lineups import LineUps, Listed
from plusdc_jax.studies.spec.quantities import Level, names_in, substituted
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.spec.truth import Distribution, Knobs, Truth

MAX_SLOTS = 2**28
"""In one replicate."""
DENSE_ITEMS = 2000
"""The most items for which the information is inverted, which gives the errors of u."""


class Values(NamedTuple):
    """What sets a cell apart from others that share its compiled program."""

    seeds: np.ndarray
    """The study's seed, a digest of the design's name, and n. All levels have the same."""
    classes: Classes | None
    chances: Chances | None
    listed: Listed | None
    filled: np.int32
    """The tiles that hold edges."""
    knobs: Knobs


@dataclasses.dataclass(frozen=True)
class Shape:
    """What a compiled program fixes."""

    room: int
    """For items."""
    tiles: int
    size: int
    width: int
    whole: Independent | Callable[[PRNGKeyArray], Array] | None
    """Draws all edges, for a design that is not drawn a tile at a time."""
    merged: bool = False
    """An accelerator's layout: all tiles are drawn at once, and joined. The data are the same."""
    by_rows: bool = False
    """Whether the second sampler draws it. Then `size` is only room, as `tiles` is."""


class Cell(NamedTuple):
    """One design at one n and one level."""

    design: str
    n: int
    level: Level
    slots: int
    size: int
    """Of its largest edge."""
    covariates: list[str]
    shape: Shape
    values: Values

    @property
    def names(self) -> dict[str, str | float]:
        """Its entries in the columns that name a cell."""
        return {"design": self.design, "n": self.n, **self.level}

    @property
    def place(self) -> str:
        return _place(self.level)


def cells(study: Study) -> list[Cell]:
    """The grid. Cells share a shape where they can, and so a program."""
    grid = []
    for design in study.designs:
        plans, used = dict[Hashable, Plan](), sorted(names_in(design) & {*study.sweep})
        for n in (design.data.n_items,) if isinstance(design, LineUps) else study.n:
            for level in study.levels:
                try:
                    knobs = study.truth.knobs(n, level)
                except InputError as error:
                    raise InputError(f"In the truth{_place(level)}, {error}") from None
                try:
                    if (key := (n, *map(level.get, used))) not in plans:
                        plans[key] = plan(substituted(design, level), n)
                    grid.append(_cell(study, design, n, level, plans[key], knobs))
                except InputError as error:
                    raise InputError(
                        f"In the design {name_of(design)!r}{_place(level)}, {error}"
                    ) from None
    alike = defaultdict(list)
    for cell in grid:
        alike[_family(study, cell)].append(cell)
    return [_with_room(cell, alike[_family(study, cell)]) for cell in grid]


def _place(level: Level) -> str:
    return f" at {listed(f'{name} = {value}' for name, value in level.items())}" if level else ""


def _cell(study: Study, design: Design, n: int, level: Level, planned: Plan, knobs: Knobs) -> Cell:
    name, names = name_of(design), [f"x{k + 1}" for k in range(study.truth.d)]
    classes = chances = table = None
    whole: Independent | Callable[[PRNGKeyArray], Array] | None = None
    if isinstance(planned, Classes):
        classes, count, size = planned, int(planned.edges), int(planned.ranges[0].max())
    elif isinstance(planned, Listed):
        assert isinstance(design, LineUps)
        table, count, size = planned, int(planned.edges), len(planned.items)
        names = design.data.covariate_names
    elif isinstance(planned, tuple):
        whole, chances = planned
        count, size = sum(planned[0].rooms), max(planned[0].sizes)
    else:
        whole, items = planned, jax.eval_shape(planned, jax.random.key(0))
        if items.ndim != 2 or items.shape[1] < 2 or not items.size or items.dtype.kind != "i":
            raise InputError(f"the function must return integers of shape [N, M], not {items}.")
        count, size = items.shape
    if count * size > MAX_SLOTS:
        raise InputError(
            f"n = {n} takes {count:,} edges of {size}, and the limit is {MAX_SLOTS:,} slots."
        )
    # The random numbers are drawn by tile, so the width must depend on nothing but the cell.
    widest = max(64, 2 ** (2**14 // size).bit_length() // 2)
    width = widest if count * size > 2**11 else min(widest, rounded(2**11 // size, 1))
    seeds, tiles = (
        np.array([study.seed, zlib.crc32(name.encode()), n], np.uint32),
        -(-count // width),
    )
    values = Values(seeds, classes, chances, table, np.int32(tiles), knobs)
    by_rows = study.sampler == 2 and classes is not None and rows.suits(study.truth, classes)
    shape = Shape(n, tiles, size, width, whole, by_rows=by_rows)
    return Cell(name, n, level, count * size, size, names, shape, values)


def _family(study: Study, cell: Cell) -> Hashable:
    """The same for cells that can share a shape."""
    shape, whole = cell.shape, cell.shape.whole
    rule: Hashable = whole
    if isinstance(whole, Independent) and not any(whole.countless):
        rule = whole.sizes
    layout = cell.design, shape.size, shape.width, shape.by_rows, rule
    # A user's function must see arrays of exactly n items.
    own = study.statistics or any(method.function for method in study.methods)
    if own or not isinstance(study.truth.u, Distribution) or rule is whole is not None:
        return layout, cell.n
    # An inverse costs the cube of the room.
    inverts = study.inference or any(method.correct_bias for method in study.methods)
    steps = [cell.n > most for most in (400, 1000, DENSE_ITEMS) if inverts]
    # Only the paper's solver skips the tiles that are spare.
    whole_pass = inverts or any(m.has_parts or m.is_learned for m in study.methods)
    # And only it skips spare rows, which lets designs of several sizes share a shape.
    if shape.by_rows and is_lone_solver(study):
        return shape.width, shape.size > 2
    return layout, tuple(steps), whole_pass * (shape.tiles.bit_length() // 2)


def is_lone_solver(study: Study) -> bool:
    """Whether the accelerated solver, with a linear score and in float64, is all that it runs."""
    usual = study.method == "accelerated" and study.precision == "float64"
    return usual and not (study.methods or study.inference or study.is_bent)


def _with_room(cell: Cell, family: list[Cell]) -> Cell:
    alike = [each.shape for each in family]
    room, tiles = max(each.room for each in alike), max(each.tiles for each in alike)
    classes, chances = cell.values.classes, cell.values.chances
    whole, spare = cell.shape.whole, (0, room - cell.n)
    if classes is not None and classes.activity is not None:
        classes = classes._replace(activity=np.pad(classes.activity, spare, mode="edge"))
    if classes is not None and cell.shape.by_rows:
        counts = [len(each.values.classes.bounds) for each in family if each.values.classes]
        classes = classes.with_room(max(counts))
    if chances is not None and isinstance(whole, Independent):
        rooms = [each.whole.rooms for each in alike if isinstance(each.whole, Independent)]
        whole = dataclasses.replace(whole, rooms=tuple(map(max, zip(*rooms, strict=True))))
        subsets = np.pad(chances.subsets, ((0, 0), spare), constant_values=np.inf)
        chances = chances._replace(subsets=subsets)
    size = max(each.size for each in alike)
    shape = dataclasses.replace(cell.shape, room=room, tiles=tiles, size=size, whole=whole)
    return cell._replace(shape=shape, values=cell.values._replace(classes=classes, chances=chances))


@jax.default_matmul_precision(None)
def draw(
    truth: Truth,
    shape: Shape,
    values: Values,
    replicate: ArrayLike,
    dtype: DTypeLike,
    into: Tile | None = None,
) -> tuple[Params, Edges]:
    """The truth and the rankings, whose random numbers the seeds and `replicate` alone fix.

    A weight of NaN marks a faulty design, and an infinite one a true score that is not finite.
    The second sampler's covariates stay in float32, in which they are drawn. The tiles are written
    `into` those of another replicate of the same cell, if that is given.
    """
    key, knobs = jax.random.key(values.seeds[0]), values.knobs
    key = cheap(key) if shape.by_rows else key
    for part in (*values.seeds[1:], replicate):
        key = jax.random.fold_in(key, part)
    # A longer split starts with the keys of a shorter one, so a new stream changes no other.
    u_key, design_key, tile_key, trait_key = jax.random.split(key, 4)
    n, size, width = values.seeds[2].astype(np.int32), shape.size, shape.width
    params = Params(truth.draw_utilities(u_key, shape.room, n, knobs), truth.parameters_at(knobs))
    weight = jnp.ones((), dtype)
    if shape.whole is not None:
        all_items, valid = _all_items(design_key, shape, values, n)
        weight = jnp.where(valid, weight, jnp.nan)
    if truth.has_traits:
        traits, rest = truth.draw_traits(trait_key, params.u, n, knobs)

    def one_tile(index: Array) -> Tile:
        if shape.by_rows:
            assert values.classes is not None
            keys = jax.random.split(jax.random.fold_in(tile_key, index), 4)
            kinds = Kinds.drawn(keys[0], values.classes, index * width, width)
            # An accelerator draws the spare rows too, so that its loops have a known length.
            used = size if shape.merged else jnp.maximum(kinds.sizes.max(), 1)
            items = rows.draw_items(keys[1], kinds, size, used)
            items, x = rows.draw_results(keys[2:], truth, knobs, params, items, used)
            return Tile(items, x, jnp.full(width, weight), jnp.maximum(kinds.sizes - 1, 0))
        item_key, x_key, order_key, share_key = jax.random.split(
            jax.random.fold_in(tile_key, index), 4
        )
        ranked: ArrayLike = size
        if values.listed is not None:
            items, x, ranked = values.listed.tile(index * width, width)
            x = x.reshape(len(x), size * width)
        else:
            if values.classes is None:
                items = all_items[index]
            else:
                items = draw_tile(pinned(item_key), values.classes, index * width, (size, width))
            x = truth.draw_covariates(x_key, size * width, knobs)
        if truth.has_traits:
            x = rest * x + traits[:, jnp.maximum(items, 0).ravel()]
        weights = jnp.full(width, weight)
        if truth.function is linear:
            effects = params.v @ x.astype(float)
        else:
            effects = jax.vmap(truth.function_at(knobs), (None, 1))(params.v, x.astype(float))
            is_number = jnp.isfinite(effects.reshape(size, width)) | (items < 0)
            weights = jnp.where(is_number.all(0), weights, jnp.inf)
        scores = gather(params.u, items) + effects.reshape(size, width)
        stages = jnp.clip((items >= 0).sum(0, dtype=jnp.int32) - 1, 0, ranked)
        tile = Tile(items, x.reshape(len(x), size, width), weights, stages)
        tile = reorder(tile, truth.draw_orders((order_key, share_key), scores, items >= 0, knobs))
        return tile.replace(covariates=tile.covariates.astype(dtype))

    def add_tile(index: Array, bucket: Tile) -> Tile:
        return jax.tree.map(lambda whole, part: whole.at[index].set(part), bucket, one_tile(index))

    if shape.merged:
        tiles = jax.vmap(one_tile, out_axes=-2)(jnp.arange(shape.tiles, dtype=jnp.int32))
        bucket = jax.tree.map(lambda a: a.reshape(1, *a.shape[:-2], shape.tiles * width), tiles)
        return params, Edges((bucket,), shape.room, "first", None, n)
    into = into or blank(truth, shape, dtype)
    bucket = lax.fori_loop(jnp.int32(0), values.filled, add_tile, into)
    return params, Edges((bucket,), shape.room, "first", (values.filled,), n)


def blank(truth: Truth, shape: Shape, dtype: DTypeLike) -> Tile:
    """A bucket of spare tiles."""
    tiles, size, width = shape.tiles, shape.size, shape.width
    return Tile(
        items=jnp.full((tiles, size, width), -1, jnp.int32),
        covariates=jnp.zeros((tiles, truth.d, size, width), "float32" if shape.by_rows else dtype),
        weights=jnp.zeros((tiles, width), dtype),
        stages=jnp.zeros((tiles, width), jnp.int32),
    )


def _all_items(key: PRNGKeyArray, shape: Shape, values: Values, n: Array) -> tuple[Array, Array]:
    """[tiles, M, B], and whether each edge has different items below n."""
    if isinstance(shape.whole, Independent):
        assert values.chances is not None
        items, valid = shape.whole(key, values.chances, n), jnp.array(True)
    else:
        assert shape.whole is not None
        items = shape.whole(key).astype(jnp.int32)
        ordered = jnp.sort(items, 1)
        repeats = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
        valid = ~repeats.any() & (items < n).all()
    rows = shape.tiles * shape.width
    items = jnp.pad(items[:rows], ((0, max(0, rows - len(items))), (0, 0)), constant_values=-1)
    return items.reshape(-1, shape.width, shape.size).transpose(0, 2, 1), valid


_draw = jit("truth", "shape", "dtype", hot=True)(draw)


def draw_alone(truth: Truth, cell: Cell, replicate: int) -> tuple[Params, Edges]:
    """One replicate, on the host."""
    drawn = _draw(truth, cell.shape, cell.values, np.uint32(replicate), "float64")
    params, edges = jax.device_get(drawn)
    if np.isnan(edges.buckets[0].weights).any():
        raise InputError(
            f"The design {cell.design!r} repeats an item in an edge, or has one past n - 1."
        )
    if np.isinf(edges.buckets[0].weights).any():
        raise InputError(
            f"The true score is not finite for some covariates of replicate {replicate}. "
            "Change it, or the distribution of the covariates."
        )
    return params, edges.astype(edges.dtype) if cell.shape.by_rows else edges
