"""What a study would do, and a rough figure for its time, without doing any of it."""

import dataclasses
import itertools

import jax
import numpy as np
import pandas as pd

from plusdc_jax.aliases import StrPath
from plusdc_jax.errors import check_count, check_number, counted, plain
from plusdc_jax.estimation.networks import layers_of
from plusdc_jax.estimation.score_setup import BATCH_SIZE, started
from plusdc_jax.runtime.parallel import MEMORY, share_out
from plusdc_jax.studies.drawing.cells import DENSE_ITEMS, Cell
from plusdc_jax.studies.running.chunks import Runner
from plusdc_jax.studies.running.claim import Claim
from plusdc_jax.studies.running.groups import growth
from plusdc_jax.studies.running.host import expanded
from plusdc_jax.studies.spec.config import Config, as_study
from plusdc_jax.studies.spec.methods import Setting
from plusdc_jax.studies.store.fingerprint import fingerprint
from plusdc_jax.studies.store.folder import Folder

# Seconds of one core of the machine in the manual's benchmarks.
_DRAW_SLOT, _FIT_SLOT, _ERRORS_SLOT, _FIT, _HOST_FIT, _CUBE = 6e-8, 1.4e-7, 2e-7, 5e-4, 2e-2, 1e-10
_COMPILE_DRAW, _COMPILE_FIT, _COMPILE_ERRORS = 4.0, 7.0, 3.0
_COMPILE_TRAINER, _EPOCH_SLOT, _WEIGHT_SLOT, _COLUMN_SLOT = 20.0, 3e-7, 5e-10, 1e-7


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DryRun:
    cells: pd.DataFrame
    """One row a cell, with the most edges that it has and the fits that are left."""
    fits: int
    """All of them, finished ones too."""
    programs: int
    threads: int
    bytes: int
    """For the replicates under way at one time."""
    seconds: float

    def __repr__(self) -> str:
        left, seconds = int(self.cells["fits"].sum()), self.seconds
        units = [(7200, 3600, "hour"), (120, 60, "minute"), (0, 1, "second")]
        time = next(counted(round(seconds / by), unit) for low, by, unit in units if seconds >= low)
        done = f", of which {self.fits - left:,} are finished" * (left < self.fits)
        cells = self.cells.assign(design=self.cells["design"].map(plain))
        return (
            f"{cells.to_string(index=False)}\n"
            f"{counted(len(cells), 'cell')} and {counted(self.fits, 'fit')}{done}; "
            f"{counted(self.programs, 'program')} to compile.\n"
            f"Memory: about {max(1, round(self.bytes / 2**20)):,} MiB for the replicates under "
            "way, and about 1 GiB for JAX.\n"
            f"Time: roughly {time} on {counted(self.threads, 'CPU core')}, judged by size alone."
        )


def checked_runner(config: Config, workers: int | None, width: int | None, memory: float) -> Runner:
    for name, value in {"workers": workers, "width": width}.items():
        if value is not None:
            check_count(name, value)
    check_number("memory", memory, 0.001)
    return Runner(as_study(config), int(memory * 2**30), width)


def dry_run(
    config: Config = None,
    out: StrPath | None = None,
    *,
    workers: int | None = None,
    width: int | None = None,
    memory: float = MEMORY / 2**30,
) -> DryRun:
    """Check a study as `run_study` would, and say what is left to do. Nothing is written."""
    runner = checked_runner(config, workers, width, memory)
    study = runner.study
    claim = None if out is None else Claim(Folder(out), study, runner.cells, fingerprint)
    fits, seconds, programs = [0] * len(runner.cells), 0.0, set()
    done = claim.done if claim else set()
    for chunk in (each for at in range(len(fits)) for each in runner.stretches(done, at)):
        cell, count = runner.cells[chunk.cell], chunk.stop - chunk.start
        errors = _ERRORS_SLOT * cell.slots + _CUBE * cell.n**3 * (cell.n <= DENSE_ITEMS)
        each = _DRAW_SLOT * cell.slots
        for number in runner.numbers(chunk):
            setting = runner.settings[chunk.cell][number]
            each += _FIT_SLOT * cell.slots * growth(setting, cell) + errors * study.inference
            each += _FIT if setting.route == "drawn" and not setting.method.has_parts else _HOST_FIT
            each += _learning(setting, cell)
            fits[chunk.cell] += count
            if setting.route == "supplied":
                programs.add(runner.program_of(chunk._replace(methods=(number,)), "supplied")[0])
        seconds += count * each
        programs.add(runner.program_of(chunk)[0])
    costs = [
        _COMPILE_DRAW
        + sum(
            _COMPILE_FIT + _COMPILE_ERRORS * each.errors + _COMPILE_TRAINER * bool(each.trainer)
            for each in program.recipes
        )
        for program in programs
    ]
    each_bytes = runner.guessed_bytes * runner.width_for(runner.guessed_bytes)
    threads = share_out(each_bytes, runner.memory, workers)[0]
    rows = [
        cell.names | {"edges": cell.slots // cell.size, "fits": count}
        for cell, count in zip(runner.cells, fits, strict=True)
    ]
    return DryRun(
        cells=pd.DataFrame(rows),
        fits=len(rows) * len(study.all_methods) * study.replicates,
        programs=len(programs),
        threads=threads,
        bytes=each_bytes * threads,
        seconds=seconds / threads + sum(costs) / max(1, min(threads, len(costs))),
    )


def _learning(setting: Setting, cell: Cell) -> float:
    """What a score or a formula adds to one fit."""
    score, columns = setting.options.score, int(setting.kept.sum())
    if setting.method.formula:
        x = np.random.default_rng(0).random((200, len(cell.covariates)))
        columns = expanded(setting.method.formula, cell.covariates, x)[1].shape[1]
    if score is None:
        return _COLUMN_SLOT * cell.slots * columns * bool(setting.method.formula)
    size = sum(map(np.size, jax.tree.leaves(started(score, np.eye(columns), 0)[1][0])))
    if not setting.options.trains:
        return 10 * _COLUMN_SLOT * cell.slots * size * score.starts
    # A step costs the same however few comparisons fill it, and few of them take many epochs.
    slots = max(cell.slots, 10 * (score.batch_size or BATCH_SIZE) * cell.shape.size)
    epochs = min(score.epochs or 70, 25 + 4e6 / slots)
    if hidden := layers_of(score):
        size = sum(a * b for a, b in itertools.pairwise((columns, *hidden)))
    return score.starts * epochs * slots * (_EPOCH_SLOT + _WEIGHT_SLOT * size)
