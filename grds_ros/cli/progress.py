"""One line of progress on a terminal."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from grds_ros.io.text import printable

INTERVAL = 0.25
"""Seconds between redraws. Work that is over sooner shows nothing."""

_CLEAR = "\r\x1b[K"


@contextmanager
def progress(label: str = "") -> Iterator[Callable[[str], None]]:
    """Show `label` and the time taken on standard error, if that is a terminal.

    Yields a cheap function that replaces the label. A thread redraws the line, so the clock runs
    on during one long numerical call.
    """
    stream, started, done = sys.stderr, time.monotonic(), threading.Event()

    def relabel(text: str) -> None:
        nonlocal label
        label = text

    def draw() -> None:
        while not done.wait(INTERVAL):
            line = f"{time.monotonic() - started:3.0f} s  {printable(label)}"
            # The cursor goes back to the start, so that a warning overwrites the line.
            stream.write(f"{_CLEAR}{line[: shutil.get_terminal_size().columns - 1]}\r")
            stream.flush()
        stream.write(_CLEAR)
        stream.flush()

    if not stream.isatty():
        yield relabel
        return
    painter = threading.Thread(target=draw, daemon=True)
    painter.start()
    try:
        yield relabel
    finally:
        done.set()
        painter.join()
