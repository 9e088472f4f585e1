"""Turns the failures of an unsupported machine into refusals."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from santulan.errors import Refusal

_UNIX_MODULES = ("fcntl", "pwd", "resource", "termios", "tty")
_OLD_PROCESSOR = "Missing required CPU features"


@contextmanager
def refusing_unsupported_machines() -> Iterator[None]:
    # Polars gives this warning just before it loads the code that would end the process with SIGILL.
    warnings.filterwarnings("error", _OLD_PROCESSOR, RuntimeWarning)
    try:
        yield
    except RuntimeWarning as warning:
        if not str(warning).startswith(_OLD_PROCESSOR):
            raise
        raise Refusal(
            "this processor lacks instructions, such as AVX2, that Polars needs: run `pip install 'polars[rtcompat]'` "
            "where Santulan is installed, or give this virtual machine the host's processor type"
        ) from None
    except ModuleNotFoundError as error:
        if error.name not in _UNIX_MODULES:
            raise
        raise Refusal("this command needs Linux: on Windows, install Santulan in WSL 2 or use its container") from None
