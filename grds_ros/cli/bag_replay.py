"""`grds replay BAG --fleet FLEET`."""

import argparse
import json
from contextlib import ExitStack
from itertools import takewhile

from grds_ros.cli.main import warn
from grds_ros.cli.options import check_output
from grds_ros.cli.progress import progress
from grds_ros.config.fleet import read_fleet
from grds_ros.io.atomic import replacing
from grds_ros.io.replay_log import CsvLog
from grds_ros.sim.missing_topics import missing_topics
from grds_ros.sim.replay import Replay, open_bag


def run(args: argparse.Namespace) -> int:
    """Replay the bag. Return 0 if all nodes end healthy."""
    check_output(args.output, args.folder, args.fleet)
    fleet = read_fleet(args.fleet)
    player = Replay(fleet)
    with ExitStack() as stack:
        bag = stack.enter_context(open_bag(args.folder))
        missing = missing_topics(fleet, player.inputs, bag.topics)
        for name, warnings in missing.items():
            for warning in warnings:
                warn(f"{name}: {warning}")
        log = None
        if args.output:
            log = CsvLog(stack.enter_context(replacing(args.output)), fleet.space, fleet.members)
        relabel = stack.enter_context(progress())
        messages = bag.messages([each for each in bag.topics if player.reads(*each[:2])])
        for now in player.play(takewhile(lambda m: m[0] <= bag.start + args.duration, messages)):
            relabel(f"{now - bag.start:.0f} of {bag.end - bag.start:.0f} s replayed")
            if log:
                log.add(now, player.estimates())
    outcome = player.outcome()
    report = {
        "estimates": {name: held.state.tolist() for name, held in outcome.estimates.items()},
        "healthy": outcome.healthy,
        "warnings": {name: missing[name] + outcome.warnings[name] for name in fleet.members},
    }
    print(json.dumps(report, indent=2))
    return 0 if all(outcome.healthy.values()) else 1
