import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import plusdc_jax as pdc
from plusdc_jax.cli.cache import Cache, use_cache
from plusdc_jax.cli.flags import MODEL, OUTPUT, flag
from plusdc_jax.cli.output import as_json, tell
from plusdc_jax.runtime.files import to_csv, write_text

if TYPE_CHECKING:
    from plusdc_jax.studies import Truth


def simulate(
    out: Annotated[
        Path,
        flag(OUTPUT, "FILE", "The CSV to write. The truth goes beside it, in .truth.json."),
    ],
    config: Annotated[
        Path | None,
        Argument(metavar="[CONFIG]", help="A study's TOML file; by default the paper's designs."),
    ] = None,
    design: Annotated[
        str | None, flag(MODEL, "NAME", "Such as nurhm or hsbm; by default the first.")
    ] = None,
    n: Annotated[
        int | None, flag(MODEL, "N", "The number of items; by default the first.", "--n")
    ] = None,
    replicate: Annotated[int, flag(MODEL, "N", "Which of the study's replicates.")] = 0,
    seed: Annotated[int | None, flag(MODEL, "N", "By default the study's.")] = None,
    at: Annotated[
        list[str] | None,
        flag(MODEL, "NAME=VALUE", "A factor of the sweep; by default its first level."),
    ] = None,
    cache: Cache = True,
) -> None:
    """Write one simulated data set, as a table that `plusdc fit` reads."""
    use_cache(cache)
    try:
        level = {name: float(value) for name, value in (each.split("=") for each in at or ())}
    except ValueError:
        raise pdc.InputError("--at takes a name and a number, as in --at c=2.") from None
    from plusdc_jax.studies.spec.config import as_study  # Imports JAX.

    study = as_study(config)
    table, (u, v) = pdc.studies.simulate(
        study, design=design, n=n, replicate=replicate, seed=seed, at=level
    )
    names = list(table.columns[3:].drop("team", errors="ignore")[: len(v)])
    write_text(out, to_csv(table))
    truth = {"u": dict(enumerate(u)), "v": dict(zip(names, v, strict=True))}
    write_text(out.with_suffix(".truth.json"), as_json(truth) + "\n")
    command = shlex.join(["plusdc", "fit", str(out), *_flags(study.truth, names)])
    tell(f"Wrote {len(table):,} rows. To fit them: {command}")


def _flags(truth: "Truth", names: list[str]) -> list[str]:
    terms = [name if name.isidentifier() else f"`{name}`" for name in names]
    terms += [f"(1|{name})" for name in truth.sets]
    flags = ["--covariates", " + ".join(terms)] * bool(terms)
    flags += ["--team", "team"] * (truth.team_size > 1) + ["--ties", "davidson"] * bool(truth.delta)
    return flags + ["--time", "time", "--drift", "auto"] * bool(truth.drift)
