"""`grds check`: validate a fleet file, and predict its rounds and bandwidth."""

import argparse
import json

from grds_ros.cli.main import warn
from grds_ros.cli.table import table
from grds_ros.config.trajectory_fleet import TrajectoryFleet, read_any_fleet
from grds_ros.errors import InputError
from grds_ros.evaluation.forecast import REDUCTION, ComponentForecast, forecast_components
from grds_ros.evaluation.links import expected_links, mistakes
from grds_ros.evaluation.traffic import Traffic, forecast_traffic
from grds_ros.io.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fleet", metavar="FLEET", help="the fleet file")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(args: argparse.Namespace) -> int:
    fleet = read_any_fleet(args.fleet)
    try:
        if isinstance(fleet, TrajectoryFleet):
            raise InputError("the rounds and the traffic follow from the loop closures")
        links, unknown = expected_links(fleet), None
    except InputError as error:
        links, unknown = None, str(error).removeprefix(f"{fleet.path}: ")
    parts = forecast_components(fleet, links) if links else []
    traffic = forecast_traffic(fleet, links) if links else {}
    if isinstance(fleet, TrajectoryFleet):
        warnings = list(fleet.mistakes())
    else:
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
    rows = [
        [
            "node",
            "neighbours",
            "message, bytes",
            "sends, kB/s",
            "at rest",
            "receives, kB/s",
            "at rest",
        ]
    ]
    for name, each in traffic.items():
        flows = each.sent, each.sent_at_rest, each.received, each.received_at_rest
        sizes = str(each.neighbours), str(each.broadcast_bytes)
        rows.append([printable(name), *sizes, *(f"{flow / 1e3:.1f}" for flow in flows)])
    busy = 8e-6 * sum(each.sent for each in traffic.values())
    quiet = 8e-6 * sum(each.sent_at_rest for each in traffic.values())
    return (
        f"{table(rows, '<>>>>>>')}\n\n"
        f"The fleet sends {busy:.2f} Mbit/s in all, and {quiet:.2f} at rest, besides DDS discovery."
    )


def _speed(part: ComponentForecast, parts: int) -> str:
    which = f"The part of {part.nodes[0]!r} ({len(part.nodes)} nodes): " if parts > 1 else ""
    if part.seconds is None:
        return f"{which}Scheme {part.scheme} would not run, so the nodes keep their safe gain."
    return (
        f"{which}Scheme {part.scheme} shrinks an error by {REDUCTION:g} in {part.rounds} rounds:"
        f" {part.seconds:.3g} s if no message is lost or late."
    )
