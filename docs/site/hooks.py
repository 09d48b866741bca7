"""The site's two pages that are no files in docs/: the README, and the public docstrings."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
MODULES = ("", ".studies", ".core", ".plots", ".diagnostics")
PUBLIC_MEMBERS = ("Fit", "Comparisons")
"""These inherit some members that are not public, so they show those that the reference lists."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8").replace("[MIT](LICENSE)", "MIT")
    pages = {"index.md": re.sub(r'(\]\(|src=")docs/', r"\1", readme), "api.md": "\n".join(_api())}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """In a table's code, GitHub needs a backslash before a bar, and Python-Markdown shows it."""
    return re.sub(r"`[^`\n]*`", lambda code: code[0].replace(r"\|", "|"), markdown)


def _api() -> Iterator[str]:
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    yield "# Functions and classes\n"
    for module in (f"plusdc_jax{each}" for each in MODULES):
        yield f"## {module}\n"
        for name, source in sorted(_exports(module), key=lambda each: each[0].lower()):
            yield f"::: {source}.{name}\n    options:\n      show_root_full_path: false"
            if name in PUBLIC_MEMBERS:
                yield f"      inherited_members: true\n      filters: ['^({'|'.join(listed)})$']"
            yield ""


def _exports(module: str) -> Iterator[tuple[str, str]]:
    """Each name, and the module that defines it. Nothing is imported, so JAX need not be there."""
    folder = ROOT.joinpath(*module.split("."))
    stub = folder / "__init__.pyi"
    for node in ast.parse(
        (stub if stub.exists() else folder / "__init__.py").read_text("utf-8")
    ).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            source = f"{module}.{node.module}" if node.level else node.module
            yield from ((each.name, source) for each in node.names)
