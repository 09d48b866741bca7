"""The public interface of whichever release is imported, as plain data."""

import dataclasses
import functools
import inspect

import typer

import plusdc_jax as pdc
from plusdc_jax.cli import app


def find(path):
    return functools.reduce(getattr, path.split("."), pdc)


def _default(value):
    if dataclasses.is_dataclass(value) or not callable(value):
        return repr(value)
    return value.__name__


def arguments(function):
    """Each as written in a signature; "k:" marks keyword-only, and "p:" positional-only."""
    marks = {"POSITIONAL_ONLY": "p:", "VAR_POSITIONAL": "*", "KEYWORD_ONLY": "k:"}
    marks["VAR_KEYWORD"] = "**"
    return [
        marks.get(each.kind.name, "")
        + name
        + ("" if each.default is each.empty else f"={_default(each.default)}")
        for name, each in inspect.signature(function).parameters.items()
    ]


def flags():
    """For each command, each flag or positional argument with its kind and default."""
    group = typer.main.get_command(app)
    found = {}
    for name, command in {"": group, **group.commands}.items():
        positional = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            kind = "switch" if getattr(each, "is_flag", False) else "value"
            default = "required" if each.required else repr(each.default)
            spellings = each.opts + each.secondary_opts
            for key in [positional.index(each)] if each in positional else spellings:
                found[f"{name} {key}".strip()] = (
                    f"{kind}{'...' * getattr(each, 'multiple', False)} {default}"
                )
    return found
