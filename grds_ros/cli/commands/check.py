"""`grds check`: validate a fleet file, and predict its rounds and bandwidth."""

import argparse
import json

from grds_ros.cli.main import warn
from grds_ros.cli.table import table
from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.evaluation.forecast import (
    REDUCTION,
    ComponentForecast,
    Traffic,
    forecast_components,
    forecast_traffic,
)
from grds_ros.evaluation.links import expected_links, mistakes
from grds_ros.io.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", metavar="FLEET", help="the fleet file")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(args: argparse.Namespace) -> int:
    fleet = read_fleet(args.fleet)
    try:
        links, unknown = expected_links(fleet), None
    except InputError as error:
        links, unknown = None, str(error).removeprefix(f"{fleet.path}: ")
    parts = forecast_components(fleet, links) if links else []
    traffic = forecast_traffic(fleet, links) if links else {}
    warnings = list(mistakes(fleet, links, [part.nodes for part in parts]))
    warnings += dict.fromkeys(part.problem for part in parts if part.problem)
    for warning in warnings:
        warn(warning)
    if args.json:
        slowest = None
        if parts and all(part.rounds is not None for part in parts):
            slowest = max(parts, key=lambda part: part.seconds or 0.0)
        document = {
            "state": fleet.space.name,
            "nodes": list(fleet.members),
            "warnings": warnings,
            "rounds": slowest and slowest.rounds,
            "seconds": slowest and slowest.seconds,
            "parts": [part._asdict() for part in parts],
            "traffic": {name: each._asdict() for name, each in traffic.items()},
            "no_prediction": unknown,
        }
        print(json.dumps(document))
        return 0
    count = f"{len(fleet.members)} node{'s' * (len(fleet.members) != 1)}"
    print(printable(f"{args.fleet} is valid: {count}, state {fleet.space.name}."))
    if unknown:
        print(printable(f"Nothing can be predicted: {unknown}."))
    else:
        print("", _traffic(traffic), "", *(_speed(part, len(parts)) for part in parts), sep="\n")
    return 0


def _traffic(traffic: dict[str, Traffic]) -> str:
    rows = [("node", "neighbours", "broadcast, bytes", "sends, kB/s", "receives, kB/s")]
    for name, (neighbours, size, sent, received) in traffic.items():
        flows = f"{sent / 1e3:.1f}", f"{received / 1e3:.1f}"
        rows.append((printable(name), str(neighbours), str(size), *flows))
    total = sum(each.sent for each in traffic.values())
    return (
        f"{table(rows, '<>>>>')}\n\n"
        f"The fleet sends {8 * total / 1e6:.2f} Mbit/s in all, besides DDS discovery."
    )


def _speed(part: ComponentForecast, parts: int) -> str:
    which = f"The part of {part.nodes[0]!r} ({len(part.nodes)} nodes): " if parts > 1 else ""
    if part.seconds is None:
        return f"{which}Scheme {part.scheme} would not run, so the nodes keep their safe gain."
    return (
        f"{which}Scheme {part.scheme} shrinks an error by {REDUCTION:g} in {part.rounds} rounds:"
        f" {part.seconds:.3g} s if no message is lost or late."
    )
