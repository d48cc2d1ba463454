"""`grds replay BAG --fleet FLEET`."""

import argparse
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import takewhile
from typing import Any

from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.cli import anchors
from grds_ros.cli.bag_truth import Scores
from grds_ros.cli.landmarks import check_saving, save_landmarks
from grds_ros.cli.main import warn
from grds_ros.cli.options import check_output
from grds_ros.cli.progress import progress
from grds_ros.cli.reports.replay import as_json, as_table
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import token
from grds_ros.config.trajectory_fleet import TrajectoryFleet, read_any_fleet
from grds_ros.errors import InputError
from grds_ros.evaluation.score import total
from grds_ros.geometry.poses import PoseSpace
from grds_ros.io.atomic import replacing
from grds_ros.io.bags import Bag
from grds_ros.io.replay_log import CsvLog, TumLog, VerdictLog
from grds_ros.sim.missing_topics import missing_topics
from grds_ros.sim.replay import Held, Outcome, Replay, open_bag

Sink = Callable[[float, Mapping[str, Held]], None]
"""Takes each tick's time and estimates."""


def run(args: argparse.Namespace) -> int:
    """Replay the bag. Return 0 if all nodes end healthy."""
    _check_options(args)
    fleet = read_any_fleet(args.fleet)
    if isinstance(fleet, TrajectoryFleet):
        from grds_ros.cli import graph_replay

        return graph_replay.run(args, fleet)
    if args.save_landmarks:
        check_saving(fleet, "--save-landmarks")
    with open_bag(args.folder) as bag:
        for output in args.output, args.plot, args.save_landmarks:
            check_output(output, *bag.files)
        others = args.output, args.plot, args.save_landmarks, *args.truth
        anchors.check_options(args, fleet, *others, *bag.files)
        scores, verdicts = Scores(fleet, args.truth, bag.topics), VerdictLog()
        outcome = _play(args, fleet, bag, scores, verdicts)
    scored = scores.by_id()
    if args.truth and outcome.estimates and not total(scored.values()).scored:
        warn(f"the truth covers no estimate: it needs the bag's time, from {bag.start:.0f} s on")
    if args.save_landmarks:
        save_landmarks(args.save_landmarks, fleet, outcome)
    anchors.save(args, fleet, outcome)
    if args.plot:
        from grds_ros.viz.plots.bag import plot_bag

        plot_bag(args.plot, fleet, scores.tracks, outcome.healthy, verdicts, outcome.landmarks)
    report = outcome, min(bag.end - bag.start, args.duration), scored if args.truth else None
    print(as_json(fleet.space, *report, verdicts) if args.json else as_table(fleet.space, *report))
    return 0 if all(outcome.healthy.values()) else 1


def _check_options(args: argparse.Namespace) -> None:
    if args.landmarks_seen_by is not None:
        raise InputError("--landmarks-seen-by is for MRCLAM: a fleet file says who sees what")
    check_output(args.output, args.plot, args.fleet, *args.truth)
    check_output(args.save_landmarks, args.output, args.plot, args.fleet, *args.truth)
    check_output(args.plot, args.fleet, *args.truth)
    if args.plot:
        from grds_ros.viz.plots.graph import check_plot_path

        check_plot_path(args.plot)
    if args.ros and (reason := why_no_ros()):
        raise SetupError(f"{reason}. Without --ros, the same agents run in one process")


def _play(
    args: argparse.Namespace, fleet: Fleet, bag: Bag, scores: Scores, verdicts: VerdictLog
) -> Outcome:
    recorded = [topic.name for topic in bag.topics]
    replay = Replay(fleet, recorded=recorded)
    missing = missing_topics(fleet, replay.inputs, bag.topics)
    for name, texts in missing.items():
        for text in texts:
            warn(f"{name}: {text}")
    used = [topic for topic in bag.topics if replay.reads(*topic[:2])]
    keys, end = {topic[:2] for topic in used}, bag.start + args.duration
    messages = scores.listen(takewhile(lambda m: m.time <= end, bag.messages(used + scores.topics)))
    with ExitStack() as stack:
        sinks = _files(args, fleet, stack) + [scores.add] * bool(args.truth or args.plot)
        relabel = stack.enter_context(progress())
        player: Any = replay
        if args.ros:
            from grds_ros.ros.trials.bag import on_nodes

            player = stack.enter_context(on_nodes(fleet, used, recorded))
        for now in player.play(each for each in messages if each[1:3] in keys):
            relabel(f"{now - bag.start:.0f} of {min(bag.end, end) - bag.start:.0f} s replayed")
            verdicts.add(now, player.causes())
            estimates = player.estimates() if sinks else {}
            for sink in sinks:
                sink(now, estimates)
        outcome: Outcome = player.outcome()
    for topic, count in bag.unreadable.items():
        text = f"skipped {count} messages on {topic}, which are damaged or do not fit their type"
        warn(text)
        for name, inputs in replay.inputs.items():
            missing[name] += [text] * any(source.name == topic for source in inputs)
    for text in replay.doubts():
        warn(text)
    return outcome._replace(warnings={n: w + missing[n] for n, w in outcome.warnings.items()})


def _files(args: argparse.Namespace, fleet: Fleet, stack: ExitStack) -> list[Sink]:
    """Open the files that grow tick by tick. They replace older ones only if the replay ends."""
    sinks: list[Sink] = []
    if args.output:
        write = stack.enter_context(replacing(args.output))
        sinks.append(CsvLog(write, fleet.space, fleet.members).add)
    if args.tum:
        if not isinstance(fleet.space, PoseSpace):
            raise InputError(f"--tum: it needs state se2 or se3, not {fleet.space.name}")
        try:
            os.makedirs(args.tum, exist_ok=True)
        except OSError as error:
            raise InputError(f"{args.tum}: cannot make this folder: {error.strerror}") from None
        paths = {name: os.path.join(args.tum, f"{token(name)}.tum") for name in fleet.members}
        writers = {name: stack.enter_context(replacing(path)) for name, path in paths.items()}
        sinks.append(TumLog(writers, fleet.space).add)
    return sinks
