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
    add("--from", metavar="BAG", dest="bag", help="draft it from a bag's topics")
    add("--force", action="store_true", help="replace FILE if it exists")


def run(args: argparse.Namespace) -> int:
    if os.path.isfile(args.file) and not args.force:
        raise InputError(f"{args.file}: it exists already: name another file, or use --force")
    if args.bag:
        return _draft(args.file, args.bag)
    write_atomically(args.file, (share_folder("config") / "template.yaml").read_bytes())
    if os.path.isfile(args.file):
        name = printable(shlex.quote(args.file))
        print(f"Wrote {name}. Edit it, then try `grds check {name}` and `grds demo {name}`.")
    return 0


def _draft(file: str, path: str) -> int:
    from grds_ros.cli.options import check_output  # The template needs none of this.
    from grds_ros.sim.draft import as_yaml, draft_fleet
    from grds_ros.sim.replay import open_bag

    with open_bag(path) as bag:
        check_output(file, *bag.files)
        draft = draft_fleet(bag)
    write_atomically(file, as_yaml(draft, path))
    if os.path.isfile(file):
        command = printable(shlex.join(["grds", "replay", path, "--fleet", file]))
        count = f"{len(draft.nodes)} node{'s' * (len(draft.nodes) != 1)}"
        print(f"Wrote {printable(file)}, with {count}. Read its comments, then try `{command}`.")
    return 0
