"""Handles text that users typed: it takes out control characters, checks names and finds misspelt ones."""

import difflib
import re
from collections.abc import Collection

from santulan.errors import Refusal

# Control characters, line separators and the marks that reverse text.
CONTROL = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]"
# The same, without the tab and the line breaks.
CONTROL_IN_LINES = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]"
# Finding a near name among thousands is slow, so only a file's first few unknown names get one.
NAMES_SUGGESTED = 5


def one_line(text: str) -> str:
    """Replace each control character with a space."""
    return re.sub(CONTROL, " ", text)


def safe_lines(text: str) -> str:
    """Replace each control character with a space, but keep tabs and line feeds."""
    return re.sub(rf"{CONTROL_IN_LINES}|\r(?!\n)", " ", text)


def checked_name(name: str) -> str:
    """Return the name of the person who acts, or refuse one that is unfit for the record."""
    if not any(map(str.isalnum, name)):
        raise Refusal("the operator's name is blank: give a name with --as, or leave it out to use the login")
    if re.search(CONTROL, name):
        raise Refusal("the operator's name holds a line break or another control character: take it out")
    return name.strip()


def nearest_name(name: str, known: Collection[str]) -> str:
    """Give a question about the known name that is most like this one, or "" if none is near."""
    spellings = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=0.75)
    return f". Did you mean {spellings[close[0]]}?" if close else ""
