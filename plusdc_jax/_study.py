"""`run_study`, which stands above the plots because a study's folder has figures and a page."""

import contextlib
from typing import TYPE_CHECKING

from plusdc_jax.aliases import StrPath
from plusdc_jax.runtime.parallel import MEMORY
from plusdc_jax.runtime.versions import origin
from plusdc_jax.studies.running.planning import checked_runner
from plusdc_jax.studies.running.run import run
from plusdc_jax.studies.spec.config import Config
from plusdc_jax.studies.store.folder import Folder
from plusdc_jax.studies.summary.results import Results

if TYPE_CHECKING:
    from distributed import Client


def run_study(
    config: Config = None,
    out: StrPath | None = None,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    width: int | None = None,
    memory: float = MEMORY / 2**30,
    progress: bool = True,
) -> Results:
    """Run a Monte Carlo study, or what is left of it.

    Args:
        config: a `studies.Study`, a TOML file, or a dict laid out as one. By default a small study.
        out: a folder for the results, from which the study resumes if it is run again. Only one
            run at a time may use it.
        client: a Dask client or a scheduler's address, to run on a cluster.
        workers: the threads on this machine; by default one for each core or device.
        width: how many replicates run side by side under `vmap`. By default 1 on a CPU, and as
            many as `memory` allows on an accelerator.
        memory: the budget, in GiB, for the replicates under way on this machine or on a worker.
        progress: show a bar on standard error.
    """
    runner = checked_runner(config, workers, width, memory)
    folder = None if out is None else Folder(out)
    with folder.locked() if folder else contextlib.nullcontext():
        results = run(runner, folder, client, workers, progress)
        if folder:
            from plusdc_jax.report.studies import write_figures_and_page  # Imports matplotlib.

            write_figures_and_page(results, folder, origin.get())
    return results
