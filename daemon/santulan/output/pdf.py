"""A bill as a PDF. Typst is given the bill as JSON, so no text of a user's can become markup."""

import json
import logging
import threading
from dataclasses import asdict
from decimal import Decimal
from functools import cache
from pathlib import Path

import typst

from santulan.output.bill import Bill
from santulan.output.plain import for_people

log = logging.getLogger(__name__)

_TEMPLATE = Path(__file__).parent / "templates" / "bill.typ"
_compilers = threading.local()


@cache
def _fonts() -> typst.Fonts:
    return typst.Fonts()


def _compiler() -> typst.Compiler:
    """Each thread keeps its own, since a compiler remembers the fonts and the layout of the last bill."""
    if not hasattr(_compilers, "own"):
        _compilers.own = typst.Compiler(_TEMPLATE, font_paths=_fonts())
    compiler: typst.Compiler = _compilers.own
    return compiler


def _as_text(value: object) -> object:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_text(item) for item in value]
    return for_people(value) if value is None or type(value) in (str, int, Decimal) else value


def bill_pdf(*bills: Bill) -> bytes:
    """Write one party's bills, each from a new page.

    The form is PDF/A, which is made to be kept. It refuses a letter that no font has, which gives the warning.
    """
    given = {"bills": json.dumps([_as_text(asdict(bill)) for bill in bills])}
    try:
        written = _compiler().compile(sys_inputs=given, pdf_standards="a-2b", pdf_tags=False)
    except typst.TypstError:
        written = _compiler().compile(sys_inputs=given, pdf_tags=False)
        log.warning(
            "the bill of %s has letters that no font on this machine can print, so they show as boxes: "
            "install fonts for the script (on Debian, fonts-noto-core), then write the bill again",
            for_people(bills[0].party),
        )
    assert isinstance(written, bytes)
    return written
