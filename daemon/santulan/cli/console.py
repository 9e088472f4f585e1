"""The terminal: its width, messages that fit it, and progress."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from santulan.text import one_line, safe_lines

_USUAL_WIDTH, _LEAST_WIDTH = 80, 40


def terminal_width(stream: TextIO) -> int | None:
    """Measure the terminal that a stream writes to. A pipe or a file has no width."""
    if not stream.isatty():
        return None
    try:
        measured = os.get_terminal_size(stream.fileno()).columns
    except (OSError, ValueError):
        measured = 0
    stated = os.environ.get("COLUMNS", "")
    widths = [each for each in (measured, int(stated) if stated.isdecimal() else 0) if each]
    return max(min(widths, default=_USUAL_WIDTH), _LEAST_WIDTH)


def fitted(text: str, stream: TextIO) -> str:
    """Take control characters out of a message, and on a terminal break its lines at spaces."""
    text, width = safe_lines(text), terminal_width(stream)
    if width is None:
        return text
    from santulan.output.wrapping import wrap

    # A path stays whole, so that it can be copied.
    lines = (wrap(line, width, re.sub(r"\S.*", "", line)[:8] + "  ", split_words=False) for line in text.split("\n"))
    return "\n".join(part for parts in lines for part in parts)


class _FittedStream:
    """Stands in for stdout or stderr, and fits the text that is written to it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return self.stream.write(fitted(text, self.stream) if isinstance(text, str) else text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def fitted_messages() -> Iterator[None]:
    """Fit whatever a command prints. Bytes written to a stream's `buffer` pass unchanged."""
    with (
        redirect_stdout(cast(TextIO, _FittedStream(sys.stdout))),
        redirect_stderr(cast(TextIO, _FittedStream(sys.stderr))),
    ):
        yield


def note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def show_progress(description: str, *, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """Show on a terminal's stderr that long work is under way. Call the result to say how far the work has come."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(file=getattr(sys.stderr, "stream", sys.stderr))
    columns = TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(one_line(description), total=None)
        yield lambda done: progress.update(task, description=one_line(f"{description}: {done}"))
