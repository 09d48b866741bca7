"""One replicate's data, drawn on the device straight into the engine's tiles."""

import dataclasses
import zlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, PRNGKeyArray

from plusdc_jax.core import Edges, Params, linear
from plusdc_jax.core.edges import Tile, gather
from plusdc_jax.core.keys import pinned
from plusdc_jax.core.sampling import reorder, sample_orders
from plusdc_jax.data.packing import rounded
from plusdc_jax.errors import InputError
from plusdc_jax.studies.designs import Design, name_of, plan
from plusdc_jax.studies.hyperedges import Classes, draw_tile
from plusdc_jax.studies.study import Study
from plusdc_jax.studies.truth import Distribution, Truth

MAX_SLOTS = 2**28
"""In one replicate."""


class Values(NamedTuple):
    """What sets a cell apart from others that share its compiled program."""

    seeds: np.ndarray
    """The study's seed, a digest of the design's name, and n."""
    classes: Classes | None


@dataclasses.dataclass(frozen=True)
class Shape:
    """What a compiled program fixes."""

    room: int
    """For items."""
    tiles: int
    size: int
    width: int
    whole: Callable[[PRNGKeyArray], Array] | None
    """Draws all edges, for a design that is not drawn a tile at a time."""
    merged: bool = False
    """An accelerator's layout: all tiles are drawn at once, and joined. The data are the same."""


class Cell(NamedTuple):
    """One design at one n."""

    design: str
    n: int
    slots: int
    shape: Shape
    values: Values


def cells(study: Study) -> list[Cell]:
    """The grid. The cells of a design share a shape where they can, and so a program."""
    # A user's function must see arrays of exactly n items.
    shareable = study.statistics is None and isinstance(study.truth.u, Distribution)
    grid = []
    for design in study.designs:
        try:
            row = [_cell(study, design, n) for n in study.n]
        except InputError as error:
            raise InputError(f"In the design {name_of(design)!r}, {error}") from None
        for cell in row:
            if shareable and cell.shape.whole is None:
                alike = [each.shape for each in row if each.shape.width == cell.shape.width]
                cell = _with_room(
                    cell, max(each.room for each in alike), max(each.tiles for each in alike)
                )
            grid.append(cell)
    return grid


def _cell(study: Study, design: Design, n: int) -> Cell:
    name, planned = name_of(design), plan(design, n)
    if isinstance(planned, Classes):
        classes, whole = planned, None
        count, size = int(planned.edges), int(planned.ranges[0].max())
    else:
        classes, whole, items = None, planned, jax.eval_shape(planned, jax.random.key(0))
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
    seeds = np.array([study.seed, zlib.crc32(name.encode()), n], np.uint32)
    return Cell(
        name,
        n,
        count * size,
        Shape(n, -(-count // width), size, width, whole),
        Values(seeds, classes),
    )


def _with_room(cell: Cell, room: int, tiles: int) -> Cell:
    classes = cell.values.classes
    if classes is not None and classes.activity is not None:
        classes = classes._replace(
            activity=np.pad(classes.activity, (0, room - cell.n), mode="edge")
        )
    shape = dataclasses.replace(cell.shape, room=room, tiles=tiles)
    return cell._replace(shape=shape, values=cell.values._replace(classes=classes))


@jax.default_matmul_precision(None)
def draw(
    truth: Truth, shape: Shape, values: Values, replicate: ArrayLike, dtype: DTypeLike
) -> tuple[Params, Edges]:
    """The truth and the rankings, which depend on `values.seeds` and `replicate` alone."""
    key = jax.random.key(values.seeds[0])
    for part in (*values.seeds[1:], replicate):
        key = jax.random.fold_in(key, part)
    u_key, design_key, tile_key = jax.random.split(key, 3)
    n, size, width = values.seeds[2].astype(np.int32), shape.size, shape.width
    params = Params(truth.draw_utilities(u_key, shape.room, n), truth.parameters)
    if shape.whole is not None:
        items = shape.whole(design_key).astype(jnp.int32)
        ordered = jnp.sort(items, 1)
        repeats = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)
        weight = jnp.where(repeats.any() | (items >= n).any(), jnp.nan, 1).astype(dtype)
        items = jnp.pad(items, ((0, shape.tiles * width - len(items)), (0, 0)), constant_values=-1)
        all_items, filled = (
            items.reshape(-1, width, size).transpose(0, 2, 1),
            jnp.int32(shape.tiles),
        )
    else:
        assert values.classes is not None
        weight, filled = jnp.ones((), dtype), -(-values.classes.edges // width)

    def one_tile(index: Array) -> Tile:
        item_key, x_key, order_key = jax.random.split(jax.random.fold_in(tile_key, index), 3)
        if values.classes is None:
            items = all_items[index]
        else:
            items = draw_tile(pinned(item_key), values.classes, index * width, (size, width))
        x = truth.draw_covariates(x_key, size * width)
        if truth.function is linear:
            effects = params.v @ x.astype(float)
        else:
            effects = jax.vmap(truth.function, (None, 1))(params.v, x.astype(float))
        scores = gather(params.u, items) + effects.reshape(size, width)
        stages = jnp.maximum((items >= 0).sum(0, dtype=jnp.int32) - 1, 0)
        tile = Tile(items, x.reshape(len(x), size, width), jnp.full(width, weight), stages)
        tile = reorder(tile, sample_orders(pinned(order_key), scores, items >= 0))
        return tile.replace(covariates=tile.covariates.astype(dtype))

    def add_tile(index: Array, bucket: Tile) -> Tile:
        return jax.tree.map(lambda whole, part: whole.at[index].set(part), bucket, one_tile(index))

    if shape.merged:
        tiles = jax.vmap(one_tile, out_axes=-2)(jnp.arange(shape.tiles, dtype=jnp.int32))
        bucket = jax.tree.map(lambda a: a.reshape(1, *a.shape[:-2], shape.tiles * width), tiles)
        return params, Edges((bucket,), shape.room, "first", None, n)

    empty = Tile(
        items=jnp.full((shape.tiles, size, width), -1, jnp.int32),
        covariates=jnp.zeros((shape.tiles, truth.d, size, width), dtype),
        weights=jnp.zeros((shape.tiles, width), dtype),
        stages=jnp.zeros((shape.tiles, width), jnp.int32),
    )
    bucket = lax.fori_loop(jnp.int32(0), filled, add_tile, empty)
    return params, Edges((bucket,), shape.room, "first", (filled,), n)
