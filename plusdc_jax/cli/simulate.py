from pathlib import Path
from typing import Annotated

from typer import Argument

import plusdc_jax as pdc
from plusdc_jax.cli.cache import Cache, use_cache
from plusdc_jax.cli.flags import MODEL, OUTPUT, flag
from plusdc_jax.cli.output import as_json, tell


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
    from plusdc_jax.runtime.files import to_csv, write_text

    use_cache(cache)
    try:
        level = {name: float(value) for name, value in (each.split("=") for each in at or ())}
    except ValueError:
        raise pdc.InputError("--at takes a name and a number, as in --at c=2.") from None
    table, (u, v) = pdc.studies.simulate(
        config, design=design, n=n, replicate=replicate, seed=seed, at=level
    )
    names = [f"x{k + 1}" for k in range(len(v))]
    write_text(out, to_csv(table))
    truth = {"u": dict(enumerate(u)), "v": dict(zip(names, v, strict=True))}
    write_text(out.with_suffix(".truth.json"), as_json(truth) + "\n")
    formula = f' --covariates "{" + ".join(names)}"' if names else ""
    tell(f"Wrote {len(table):,} rows. To fit them: plusdc fit {out}{formula}")
