"""`grds save`: write a live fleet's map or calibration to files."""

import argparse
import os

from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.cli import anchors
from grds_ros.cli.landmarks import check_saving, save_landmarks
from grds_ros.cli.main import warn
from grds_ros.cli.options import check_output
from grds_ros.config.fleet import read_fleet
from grds_ros.config.names import map_topic, node_status_topic
from grds_ros.errors import InputError
from grds_ros.estimator.landmark_map import is_mapping
from grds_ros.io.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fleet", metavar="FLEET", help="the fleet file")
    add("--landmarks", metavar="FILE", help="write the map, as a fleet file's landmarks")
    anchors.add_options(parser, prefix="--")
    add(
        "--wait", metavar="SECONDS", type=float, default=3.0, help="how long to listen (default: 3)"
    )


def run(args: argparse.Namespace) -> int:
    """Return 0 if every file was written."""
    fleet = read_fleet(args.fleet)
    if not (args.landmarks or args.save_anchors or args.save_transforms):
        raise InputError("say what to save: --landmarks, --anchors or --transforms")
    if not 0 < args.wait <= 3600:
        raise InputError(f"--wait must be above 0 and at most 3600, not {args.wait}")
    if args.landmarks:
        check_saving(fleet, "--landmarks")
        check_output(args.landmarks, fleet.path)
    anchors.check_options(args, fleet, args.landmarks, prefix="--")
    if reason := why_no_ros():
        raise SetupError(reason)
    from grds_ros.ros.process.session import ros_session
    from grds_ros.ros.trials.harvest import Harvester

    with ros_session() as session:
        heard = session.add(Harvester, fleet)
        session.spin(args.wait)
        session.spin(2 * args.wait, until=heard.has_all)  # Discovery may take a second try.
    lacks_map = args.landmarks and is_mapping(fleet) and not heard.maps
    if lacks_map or not heard.statuses:
        topic = (map_topic if heard.statuses else node_status_topic)(fleet.name)
        domain = os.environ.get("ROS_DOMAIN_ID", "0")
        warn(f"nothing is saved: no node published on {topic} in ROS domain {domain}")
        return 1
    outcome = heard.outcome()
    is_done = anchors.save(args, fleet, outcome)
    if args.landmarks:
        count = save_landmarks(args.landmarks, fleet, outcome)
        print(printable(f"Saved {count} landmark{'s' * (count != 1)} to {args.landmarks}."))
        is_done &= count > 0
    return 0 if is_done else 1
