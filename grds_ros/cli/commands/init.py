"""`grds init`: write a commented fleet file."""

import argparse
import os
import shlex

from grds_ros.bootstrap.share import share_folder
from grds_ros.errors import InputError
from grds_ros.io.atomic import write_atomically
from grds_ros.io.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", nargs="?", default="fleet.yaml", help="(default: %(default)s)")
    add("--force", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> int:
    if os.path.isfile(args.file) and not args.force:
        raise InputError(f"{args.file}: it exists already: name another file, or use --force")
    write_atomically(args.file, (share_folder("config") / "template.yaml").read_bytes())
    if os.path.isfile(args.file):
        name = printable(shlex.quote(args.file))
        print(f"Wrote {name}. Edit it, then try `grds check {name}` and `grds demo {name}`.")
    return 0
