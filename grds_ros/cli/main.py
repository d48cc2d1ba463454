"""The `grds` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import errno
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from grds_ros.errors import InputError
from grds_ros.io.text import printable

VERSION = "0.1.0"

COMMANDS = {
    "demo": "run a small fleet with simulated sensors",
    "solve": "estimate states from a file of readings, in one process",
    "run": "estimate states from a file of readings, on ROS 2 nodes",
    "simulate": "try a file of readings over a faulty network",
    "node": "run one estimator of a fleet, or its supervisor",
    "status": "show a live fleet",
    "save": "write a live fleet's map or calibration to files",
    "tune": "compare the schemes on a graph",
    "paper": "recompute the paper's case studies",
    "replay": "play a bag or an MRCLAM recording through a fleet",
    "init": "write a commented fleet file",
    "check": "validate a fleet file, and predict rounds and bandwidth",
}


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, and takes -2=5 or -1e-3 for a value, not for an option."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if it converged, 1 if it did not, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except InputError as error:
        print(f"grds: error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC):
            raise
        # Python flushes again on exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:
            return 141
        print(f"grds: error: cannot write: {error.strerror}", file=sys.stderr)
        return 2
    return status


def warn(message: str) -> None:
    """Print a warning, in one line, to standard error."""
    print(f"grds: warning: {printable(message)}", file=sys.stderr)


def _dispatch(argv: list[str]) -> int:
    parser = _Parser(
        prog="grds", description="Distributed state estimation from relative measurements."
    )
    parser.add_argument("--version", action="version", version=f"grds {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if argv[:1] == [name]:
            module = importlib.import_module(f"grds_ros.cli.commands.{name}")
            module.configure(command)
    try:
        args = parser.parse_args(argv or ["--help"])
    except SystemExit as stop:
        return int(stop.code or 0)
    return int(module.run(args))
