"""How a flag is declared, shared between commands, and shown in a panel of `--help`."""

import functools
import inspect
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from typer import Option
from typer.core import TyperCommand
from typer.models import OptionInfo

if TYPE_CHECKING:
    from typer._click import Context, HelpFormatter

INPUT, MODEL, UNCERTAINTY, OUTPUT = "Input", "Model", "Uncertainty", "Output"
SEARCH, FOLDS, RUNNING = "Search", "Folds", "Running"
_ORDER = ("Arguments", INPUT, MODEL, SEARCH, FOLDS, UNCERTAINTY, RUNNING, OUTPUT, "Options")

Command = Callable[..., None]


def flag(panel: str, metavar: str, text: str, *names: str) -> OptionInfo:
    """A flag that takes a value. It is named after its parameter, unless `names` are given."""
    return cast(OptionInfo, Option(*names, metavar=metavar, help=text, rich_help_panel=panel))


def switch(panel: str, name: str, text: str) -> OptionInfo:
    """A flag that takes no value."""
    return cast(OptionInfo, Option(name, help=text, rich_help_panel=panel))


def takes(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Give a command the flags of each function, and its result as the parameter of that name."""
    shared = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**options: object) -> None:
            for name, group in groups.items():
                options[name] = group(**{key: options.pop(key) for key in shared[name]})
            command(**options)

        parameters = [
            each
            for name, own in inspect.signature(command).parameters.items()
            for each in (shared[name].values() if name in shared else [own])
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate


class Panelled(TyperCommand):
    """Typer's own panels need its Rich mode, which would also draw boxes around errors."""

    def format_options(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        panels = defaultdict(list)
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                usual = "Arguments" if each.param_type_name == "argument" else "Options"
                panels[getattr(each, "rich_help_panel", None) or usual].append(record)
        for name in sorted(panels, key=_ORDER.index):
            with formatter.section(name):
                formatter.write_dl(panels[name])

    def format_epilog(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        """The example stays on one line, so that it can be copied."""
        with formatter.section("Example"):
            formatter.write(f"  {self.epilog}\n")
