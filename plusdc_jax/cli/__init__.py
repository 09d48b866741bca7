"""The `plusdc` command. Nothing heavy is imported until a command runs."""

import gc
import sys
import warnings
from typing import Annotated

import typer

from plusdc_jax import __version__
from plusdc_jax.cli import check, cv, fit, predict, report, select, simulate, study
from plusdc_jax.cli.flags import Command, Panelled
from plusdc_jax.cli.output import BAD_INPUT, NO_MLE, invocation, tell
from plusdc_jax.errors import ConvergenceWarning, DataWarning, InputError, NoMLEError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_RACES = 'races.csv --comparison race --item horse --rank place --covariates "weight + draw"'
_EXAMPLES: dict[Command, str] = {
    fit.fit: f"{_RACES} --out results",
    check.check: _RACES,
    predict.predict: "results next_race.csv --top 3",
    report.report: "results --out report.html --scale elo",
    select.select: _RACES,
    cv.cv: f"{_RACES} --folds 5",
    simulate.simulate: "--design hsbm --n 200 --out simulated.csv",
    study.study: "study.toml --out study",
}
for command, example in _EXAMPLES.items():
    app.command(cls=Panelled, epilog=f"plusdc {command.__name__} {example}")(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"plusdc-jax {__version__}")
        raise typer.Exit


@app.callback()
def _plusdc(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Plackett–Luce ranking with covariates that change from one comparison to the next.

    Exit codes: 0 done, 2 bad input, 3 no unique MLE, 4 not converged.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its code."""

    def show(message: object, *_: object) -> None:
        invocation["warnings"].append(str(message))
        tell(f"Warning: {message}")

    invocation.update(arguments=sys.argv[1:] if arguments is None else arguments, warnings=[])
    # Importing and tracing make millions of lasting objects, which the collector keeps visiting.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        for category in (DataWarning, ConvergenceWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            app(arguments, prog_name="plusdc")
        except (InputError, NoMLEError) as error:
            tell(f"Error: {error}")
            sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_MLE)
        except MemoryError:
            tell("Error: out of memory. Prune the data, or use fewer covariates.")
            sys.exit(BAD_INPUT)
