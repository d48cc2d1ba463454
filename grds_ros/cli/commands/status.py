"""`grds status`: a live fleet as a table."""

import argparse
import json
import math
import os
from typing import Any

from grds_ros.agent.messages import FleetStatus, Status
from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.cli.main import warn
from grds_ros.cli.table import table
from grds_ros.config.names import node_status_topic
from grds_ros.errors import InputError
from grds_ros.io.text import printable

_NODE_KEYS = ("healthy", "converged", "anchored", "q", "epoch", "round", "readings", "dropped")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--fleet", metavar="NAME", default="grds", help="the fleet's name (default: %(default)s)")
    add(
        "--wait", metavar="SECONDS", type=float, default=3.0, help="how long to listen (default: 3)"
    )
    add("--json", action="store_true", help="print JSON instead of a table")


def run(args: argparse.Namespace) -> int:
    topic = node_status_topic(args.fleet)
    if not 0 < args.wait <= 3600:
        raise InputError(f"--wait must be above 0 and at most 3600, not {args.wait}")
    if reason := why_no_ros():
        raise SetupError(reason)
    from grds_ros.ros.process.session import ros_session
    from grds_ros.ros.trials.watcher import Watcher

    with ros_session() as session:
        watcher = session.add(Watcher, args.fleet)
        session.spin(args.wait)
        session.spin(2 * args.wait, until=watcher.has_heard_all)  # Discovery may take a second try.
    nodes = {name: _node(status) for name, status in sorted(watcher.statuses.items())}
    for name, status in sorted(watcher.trajectories.items()):
        nodes[status.address if name in nodes else name] = _node(status) | {"regime": "sweeps"}
    if args.json:
        print(json.dumps({"nodes": nodes, "supervisor": _supervisor(watcher.report)}))
    elif nodes:
        print(_table(nodes), *[_summary(watcher.report)] * bool(watcher.statuses), sep="\n\n")
    if not nodes:
        domain = os.environ.get("ROS_DOMAIN_ID", "0")
        warn(f"no node reported on {topic} in ROS domain {domain} within {args.wait:g} s")
    return (
        0 if nodes and all(node["healthy"] and node["converged"] for node in nodes.values()) else 1
    )


def _node(status: Status) -> dict[str, Any]:
    return {
        "node": status.address,
        "regime": "lockstep" if status.lockstep else "free-running",
        **{key: _finite(getattr(status, key)) for key in _NODE_KEYS},
        "neighbours": list(status.peers),
        "reading_age": _finite(status.reading_age) if status.reading_age >= 0 else None,
        "warnings": list(status.warnings),
        "notes": list(status.notes),
    }


def _supervisor(report: FleetStatus | None) -> dict[str, Any] | None:
    if report is None:
        return None
    fields = report._asdict().items()
    return {key: _finite(value) for key, value in fields if key not in ("boot", "active")}


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _table(nodes: dict[str, dict[str, Any]]) -> str:
    header = "id regime converged anchored neighbours readings age q epoch round dropped healthy"
    rows = [header.split()]
    notes = []
    for name, node in nodes.items():
        cells = node | {
            "id": name,
            "neighbours": len(node["neighbours"]),
            "age": "-" if node["reading_age"] is None else f"{node['reading_age']:.1f} s",
            "q": "-" if node["q"] is None else f"{node['q']:.4f}",
            **{key: "yes" if node[key] else "no" for key in ("healthy", "converged", "anchored")},
        }
        rows.append([printable(str(cells[key])) for key in rows[0]])
        notes += [printable(f"{name}: {warning}") for warning in node["warnings"]]
        notes += [printable(f"{name} (harmless): {note}") for note in node["notes"]]
    return "\n\n".join(filter(None, [table(rows), "\n".join(notes)]))


def _summary(report: FleetStatus | None) -> str:
    if report is None:
        return "No supervisor was heard."
    tuned = f"scheme {report.scheme}, rate {report.rate:.4f}" if report.scheme else "not tuned"
    verdict = "converged" if report.converged else "not converged"
    if math.isfinite(report.error_bound):
        verdict += f" (error at most {report.error_bound:.1e})"
    return printable(
        f"Supervisor: {report.nodes} nodes in {report.parts} part{'s' * (report.parts != 1)},"
        f" {tuned}, {verdict}. {report.explanation}"
    ).strip()
