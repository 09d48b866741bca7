"""Stray quotes in a text table: two of them make one cell of all the rows between."""

import re

from plusdc_jax.errors import InputError, counted, warn

_NUMBER = re.compile(rb' *"? *[+-]?[\d.,:/-]*\d[ "]*')


def check_quotes(content: bytes, separator: str, source: str, width: int, header: int) -> None:
    """Refuse a quoted cell whose lines are mostly rows, and warn of one in which some are.

    `width` is the number of columns, and `header` the line that names them.
    """
    mark, doubts = separator.encode(), []
    line, counted_to = 1, 0
    for cell in re.finditer(rb'(?<![^%b\n]) *"[^"]*+(?:""[^"]*+)*+"' % mark, content):
        if b"\n" not in cell[0]:
            continue
        start, end = content.rfind(b"\n", 0, cell.start()) + 1, content.find(b"\n", cell.end())
        end = len(content) if end < 0 else end
        line, counted_to = line + content.count(b"\n", counted_to, start), start
        first, *others = content[start:end].split(b"\n")
        record = content[start : cell.start()] + b"text" + content[cell.end() : end]
        usual = _fields(record, mark, width)
        if line > header and not _is_like(_fields(first, mark, width), usual, width):
            continue
        lines = [each for each in others if each.strip(mark + b" ")]
        rows = sum(_is_like(_fields(each, mark, width), usual, width) for each in lines)
        if not rows:
            continue
        problem = (
            f"{source}, lines {line} to {line + len(others)}: a quote opens on the first and "
            f"closes on the last, so one cell holds {counted(rows, 'line')} in the form of a row. "
            'If these are rows, remove the two quotes, or write each as """" to keep it.'
        )
        if 2 * rows > len(lines):
            raise InputError(f"{problem} If they are text, take the line breaks out of that cell.")
        doubts.append(problem)
    if doubts:
        more = len(doubts) - 1
        warn(doubts[0] + (f" The same holds of {counted(more, 'more cell')}." if more else ""))


def _fields(line: bytes, mark: bytes, width: int) -> list[bytes]:
    """The line as a row of its own, in which a quote with no partner is plain text."""
    fields = line.split(mark)
    if len(fields) > width:
        fields = re.sub(rb'"(?!%b)[^"]*"' % re.escape(mark), b"text", line).split(mark)
    while len(fields) > width and not fields[-1].strip():
        fields.pop()
    return fields


def _is_like(fields: list[bytes], row: list[bytes], width: int) -> bool:
    """Whether fields are as many as a row's, with numbers where it has them."""
    if len(fields) != width:
        return False
    pairs = list(zip(fields, row, strict=False))
    numbers = [bool(_NUMBER.fullmatch(own)) for own, usual in pairs if _NUMBER.fullmatch(usual)]
    # In prose a space follows each comma.
    spaced = sum(own.startswith(b" ") > usual.startswith(b" ") for own, usual in pairs[1:])
    return 2 * sum(numbers) >= len(numbers) and 2 * spaced < width
