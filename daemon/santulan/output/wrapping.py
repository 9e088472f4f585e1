"""Wraps a line of text to a terminal's width."""

import re

from rich.cells import cell_len, chop_cells

# A word with the spaces before it. "Rs" stays with its figure.
_WORD = re.compile(r" *(?:Rs -?\d\S*|[^ ]+)")


def wrap(text: str, width: int, indent: str = "", *, split_words: bool = True) -> list[str]:
    """Break at spaces. A word is split only if it is wider than a whole line. `indent` starts each later line."""
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in _WORD.findall(text):
        if not lines[-1] or cell_len(lines[-1] + word) <= width:
            lines[-1] += word
        else:
            bare = word.lstrip(" ")
            lines.append(indent + bare if cell_len(indent + bare) <= width else bare)
    return [part for line in lines for part in chop_cells(line, width)] if split_words else lines
