import logging
import sys

import pytest

from santulan.service.logs import Lines
from santulan.settings import Settings


@pytest.mark.parametrize("form", ["text", "json"])
@pytest.mark.parametrize(
    "given",
    [
        {"database": {"url": "postgresql://sldc:open%20sesame@db/santulan"}},
        {"database": {"url": "host=db password='open sesame' user=sldc"}},
        {"database": {"url": "postgresql://db/santulan?password=open%20sesame&user=sldc"}},
        {"mqtt": {"url": "mqtts://sldc:open%20sesame@broker"}},
        {"mqtt": {"password": "open sesame"}},
    ],
)
def test_a_password_that_a_library_lets_slip_is_struck_out(given, form):
    try:
        raise ValueError("bad login open sesame")
    except ValueError as error:
        record = logging.LogRecord("library", logging.ERROR, "", 0, "failed: %s", (error,), sys.exc_info())
    line = Lines(Settings.model_validate(given | {"daemon": {"log_format": form}})).format(record)
    assert "sesame" not in line
    assert "failed: bad login ***" in line and "ValueError: bad login ***" in line


def test_text_from_outside_cannot_pass_for_a_line_of_its_own():
    record = logging.LogRecord("santulan", logging.INFO, "", 0, "meter A\n2026 error forged", (), None)
    assert Lines(Settings()).format(record).splitlines()[1] == "    2026 error forged"
