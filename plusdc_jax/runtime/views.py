"""Short views for notebooks."""

import html

import pandas as pd

_ROWS = 10


def card(title: str, *parts: str | pd.DataFrame) -> str:
    """A title, with paragraphs and the first rows of tables. Nothing in them is read as markup."""

    def view(part: str | pd.DataFrame) -> str:
        if isinstance(part, str):
            return f"<p>{html.escape(part)}</p>"
        if part.empty:
            return ""
        table = part.head(_ROWS).to_html(float_format="{:.4g}".format, max_cols=12, border=0)
        return table + f"<p>The first {_ROWS} of {len(part):,} rows.</p>" * (len(part) > _ROWS)

    # The classes keep MathJax from reading a label's dollar signs.
    body = f"<p><b>{html.escape(title)}</b></p>{''.join(map(view, parts))}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
