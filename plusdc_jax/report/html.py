"""The pieces of a page. Only markup that this file makes is trusted; all else is escaped."""

import base64
import hashlib
import io
import numbers
import re
from importlib import resources
from typing import NamedTuple

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from plusdc_jax.errors import filtering, plain
from plusdc_jax.plots.style import without_latex

_HEADINGS = {
    "std_error": "std. error",
    "p_value": "p",
    "log_delta": "log δ",
    "quasi_std_error": "quasi error",
    "time": "last seen",
}


class Table(NamedTuple):
    headings: list[str]
    is_text: list[bool]
    rows: list[list[str]]


def heading(name: object) -> str:
    return _HEADINGS.get(str(name), str(name).replace("_", " "))


def number(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}"
    if isinstance(value, float):
        size = abs(value)
        return (
            f"{value:,.0f}"
            if size >= 1e4 or value % 1 == 0
            else f"{value:#.3g}"
            if size < 100
            else f"{value:,.1f}"
        )
    return plain(value)


def table(frame: pd.DataFrame) -> Table:
    """With its index, if that has a name."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    if "p_value" in frame:
        frame["p_value"] = [f"{p:.2g}" if not p < 1e-15 else "<1e-15" for p in frame["p_value"]]
    names = ("comparison", "item", "versus")
    cells = [map(plain if name in names else number, frame[name].tolist()) for name in frame]
    is_text = [
        name != "p_value" and (name in names or frame[name].dtype.kind not in "iufb")
        for name in frame
    ]
    is_text = [
        text and not frame[name].astype(str).str.contains("±").any()
        for name, text in zip(frame, is_text, strict=True)
    ]
    return Table([*map(heading, frame)], is_text, [list(row) for row in zip(*cells, strict=True)])


def drawing(figure: Figure, description: str) -> Markup:
    """Inline, with its words as text. matplotlib escapes them."""
    file = io.StringIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": description}),
        without_latex(figure),
        filtering(UserWarning, "Glyph .* missing"),  # The browser draws the text.
    ):
        figure.savefig(
            file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = file.getvalue()
    box = re.search(r'viewBox="[^"]*"', svg)
    assert box is not None
    body = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index(">", box.end()) + 1 :])
    width = f'style="max-width:{7.2 * figure.get_figwidth():.0f}rem"'
    return Markup(f'<svg {box[0]} {width} role="img" aria-label="{escape(description)}">{body}')


def render(template: str, **values: object) -> str:
    folder = resources.files(__package__) / "templates"
    style, script = ((folder / name).read_text("utf-8") for name in ("style.css", "script.js"))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(
        style=Markup(style), script=Markup(script), script_digest=digest, **values
    )
