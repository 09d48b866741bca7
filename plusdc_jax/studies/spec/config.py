"""A study from a TOML file, with every key and value checked before any work starts."""

import dataclasses
import inspect
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from plusdc_jax.aliases import Json, Keywords, StrPath
from plusdc_jax.errors import InputError, check_choice, suggestion
from plusdc_jax.readers.matches import read_matches
from plusdc_jax.readers.rankings import read_rankings
from plusdc_jax.runtime.files import expanded
from plusdc_jax.studies.spec.designs import HSBM, KINDS, NURHM, Design, Hypergraph
from plusdc_jax.studies.spec.lineups import LineUps
from plusdc_jax.studies.spec.methods import SOLVER, Method
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.spec.truth import Distribution, Truth
from plusdc_jax.tables.delimited import to_utf8
from plusdc_jax.tables.sources import read_bytes

Config = Study | StrPath | Mapping[str, Json] | None
_Built = TypeVar(
    "_Built", bound=NURHM | HSBM | Hypergraph | LineUps | Distribution | Truth | Method
)

_TOP = (
    "seed",
    "replicates",
    "n",
    "inference",
    "level",
    "design",
    "truth",
    "solver",
    "method",
    "sweep",
    "top_k",
    "sampler",
)
_TRUTH = (
    "v",
    "u",
    "covariates",
    "confounding",
    "persistence",
    "noise",
    "random_share",
    "sets",
    "times",
    "drift",
    "delta",
    "team_size",
    "sharpness",
    "judges",
    "score",
    "n_covariates",
)

PAPER_DESIGNS: dict[str, NURHM | HSBM] = {
    "nurhm": NURHM(sizes=(2, 3, 4, 5, 6, 7), edges="0.1 * n * log(n)**3"),
    "hsbm": HSBM(
        5, "0.07 * n**2", blocks=(1, 2), within=("5 * n", "20 * n"), between="4 * log(n)**3"
    ),
}
DEMO = Study(tuple(PAPER_DESIGNS.values()), n=(100, 150, 200, 300), replicates=50)


def as_study(config: Config) -> Study:
    """From a `Study`, a TOML file, a dict with a TOML file's layout, or None for a small study."""
    if config is None or isinstance(config, Study):
        return config or DEMO
    if isinstance(config, Mapping):
        return _study(config, Path())
    if not isinstance(config, str | Path):
        raise InputError(
            f"Expected a Study or the path of a TOML file, not {type(config).__name__}."
        )
    content, name = read_bytes(config)
    text = to_utf8(content, name, None).decode()
    try:
        return _study(tomllib.loads(text), expanded(config).parent)
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{name}: {error}") from None


def _study(config: Mapping[str, Json], folder: Path) -> Study:
    top = _table("the top level", config, _TOP, required=("design",))
    if isinstance(top.get("method"), str):
        raise InputError("At the top level, method names no solver. It goes under [solver].")
    designs = [_design(each, at, folder) for at, each in _numbered(top.pop("design"))]
    if not all(isinstance(each, LineUps) for each in designs):
        _table("the top level", top, _TOP, required=("n",))
    methods = [
        _build(Method, f"[[method]] number {at}", each)
        for at, each in _numbered(top.pop("method", []))
    ]
    truth = _table("[truth]", top.pop("truth", {}), _TRUTH)
    for name in ("u", "covariates"):
        if isinstance(truth.get(name), str):
            truth[name] = {"kind": truth[name]}
        if isinstance(truth.get(name), Mapping):
            truth[name] = _build(Distribution, f"truth.{name}", truth[name])
    return Study(
        designs,
        top.pop("n", ()),
        methods=methods,
        truth=_build(Truth, "[truth]", truth),
        **_table("[solver]", top.pop("solver", {}), SOLVER),
        **top,
    )


def _numbered(tables: Json) -> Iterable[tuple[int, Json]]:
    return enumerate(tables if isinstance(tables, list) else [tables], 1)


def _design(table: Json, number: int, folder: Path) -> Design:
    place = f"[[design]] number {number}"
    table = _table(place, table, table if isinstance(table, Mapping) else (), required=("kind",))
    kind = table.pop("kind")
    check_choice(f"kind, in {place},", kind, tuple(KINDS))
    return _build(KINDS[kind], place, _read(place, table, folder) if kind == "table" else table)


def _read(place: str, table: Keywords, folder: Path) -> Keywords:
    """The keys of a table's design are `file` and those of its reader."""
    reader = read_matches if "items" in table else read_rankings
    keys, own = list(inspect.signature(reader).parameters)[1:], ("name", "repeats")
    table = _table(place, table, ["file", *own, *keys], required=("file",))
    path = folder / expanded(str(table.pop("file")))
    try:
        data = reader(path, **{key: table.pop(key) for key in list(table) if key not in own})
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None
    return table | {"data": data}


def _build(cls: type[_Built], place: str, table: Json) -> _Built:
    fields = dataclasses.fields(cls)
    required = [
        each.name for each in fields if each.default is each.default_factory is dataclasses.MISSING
    ]
    table = _table(place, table, [each.name for each in fields], required)
    try:
        return cls(**table)
    except InputError as error:
        raise InputError(f"In {place}, {error}") from None


def _table(place: str, table: Json, known: Iterable[str], required: Iterable[str] = ()) -> Keywords:
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table of keys, not {table!r}.")
    for key in table:
        if key not in known:
            homes = dict.fromkeys(_TOP, "at the top") | dict.fromkeys(SOLVER, "under [solver]")
            homes |= dict.fromkeys(("top", "breaking", "correct_bias", "robust"), "in a [[method]]")
            hint = f"It goes {homes[key]}." if key in homes else suggestion(key, known)
            raise InputError(f"In {place}, there is no key {key!r}. {hint}")
    for key in required:
        if key not in table:
            raise InputError(f"In {place}, the key {key!r} is missing. Add it.")
    return dict(table)
