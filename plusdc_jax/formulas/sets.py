"""The terms `(1|col)` of a formula, each of which adds a set of random effects."""

import re

from plusdc_jax.errors import InputError

_NAME = r"`[^`]*`|[^`:/()|+\s][^`:/()|+]*"
_TERM = re.compile(r"(?:^|\+)\s*\(\s*1\s*\|((?:`[^`]*`|[^`()])*)\)\s*(?=\+|$)")


def split_sets(text: str) -> tuple[str, dict[str, list[str]]]:
    """The rest of the formula, and each set's variables by its name.

    >>> split_sets("log(grid) + (1|team/driver)")
    ('log(grid)', {'team': ['team'], 'team:driver': ['team', 'driver']})
    """
    if not isinstance(text, str) or "|" not in text:
        return text, {}
    sets = {}
    for group in map(str.strip, _TERM.findall(text.strip())):
        if not re.fullmatch(rf"(?:{_NAME})(?:\s*[:/]\s*(?:{_NAME}))*", group):
            raise InputError(
                f"The term (1|{group}) cannot be read. After the bar comes a column, a:b for each "
                "pair of values, or a/b for b nested in a."
            )
        variables = []
        for name, joint in re.findall(rf"({_NAME})\s*([:/]|$)", group):
            variables.append(name.strip().strip("`"))
            if joint != ":":
                sets[":".join(variables)] = list(variables)
    for name in sets.keys() & {"utilities", "drift"}:
        raise InputError(f"A set of effects cannot be named {name!r}. Rename the column.")
    rest = _TERM.sub("", text.strip()).strip().removeprefix("+").strip()
    if re.search(r"(^|\+)\s*\([\w\s+]*\|+[\w\s:/]*\)\s*(\+|$)", rest):
        raise InputError(
            f"In {text!r}, a random term must be (1|col). For a slope by group, use by(x, col)."
        )
    return rest, sets
