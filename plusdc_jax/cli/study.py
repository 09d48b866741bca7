from pathlib import Path
from typing import Annotated

from typer import Argument

import plusdc_jax as pdc
from plusdc_jax.cli.cache import Cache, use_cache
from plusdc_jax.cli.flags import OUTPUT, RUNNING, flag, switch
from plusdc_jax.cli.output import origin, tell
from plusdc_jax.runtime import versions


def study(
    config: Annotated[
        Path | None,
        Argument(metavar="[CONFIG]", help="A TOML file; by default a small built-in study."),
    ] = None,
    out: Annotated[
        Path | None, flag(OUTPUT, "DIR", "The folder for the results. Run again to resume.")
    ] = None,
    scheduler: Annotated[str | None, flag(RUNNING, "ADDRESS", "Run on this Dask cluster.")] = None,
    workers: Annotated[
        int | None, flag(RUNNING, "N", "Threads; by default one a core or device.")
    ] = None,
    width: Annotated[
        int | None,
        flag(RUNNING, "N", "Replicates side by side; by default to suit the device."),
    ] = None,
    memory: Annotated[
        float,
        flag(RUNNING, "GIB", "The budget for the replicates under way, here or on each worker."),
    ] = 2.0,
    progress: Annotated[
        bool, switch(OUTPUT, "--progress/--no-progress", "Show a progress bar.")
    ] = True,
    dry_run: Annotated[
        bool, switch(RUNNING, "--dry-run", "Print the cells, fits, memory and time; run nothing.")
    ] = False,
    cache: Cache = True,
) -> None:
    """Run a Monte Carlo study: designs × n × factors × methods × replicates."""
    use_cache(cache)
    if dry_run:
        print(pdc.studies.dry_run(config, out, workers=workers, width=width, memory=memory))
        return
    versions.origin.set(origin())
    results = pdc.run_study(
        config,
        out,
        client=scheduler,
        workers=workers,
        width=width,
        memory=memory,
        progress=progress,
    )
    print(results)
    if out is not None:
        from plusdc_jax.report.studies import sheets

        names = [
            *(f"{each}.csv" for each in results.tables),
            *(f"{each}.png" for each in sheets(results)),
        ]
        tell(f"Wrote {', '.join(names)}, report.html and manifest.json in {out}.")
