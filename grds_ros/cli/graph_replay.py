"""`grds replay BAG --fleet FLEET`, for robots that own a pose graph."""

import argparse
import csv
import io
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from difflib import get_close_matches
from itertools import takewhile
from typing import Any

import numpy as np

from grds_ros.cli.bag_truth import Scores
from grds_ros.cli.main import warn
from grds_ros.cli.options import check_output
from grds_ros.cli.progress import progress
from grds_ros.cli.reports.replay import score_keys
from grds_ros.cli.table import table
from grds_ros.config.fleet import Fleet
from grds_ros.config.names import token
from grds_ros.errors import InputError
from grds_ros.evaluation.score import Score, align, associate, score, total
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array
from grds_ros.io.atomic import write_atomically
from grds_ros.io.bags import Bag, Topic
from grds_ros.io.ids import guarded
from grds_ros.io.replay_log import VerdictLog
from grds_ros.io.tables.estimates import column_names
from grds_ros.io.text import printable
from grds_ros.sim.graph_replay import (
    Ending,
    GraphReplay,
    graph_definitions,
    graph_topics,
    present_name,
)
from grds_ros.trajectory.edges import ORIGIN

Endings = Mapping[str, Ending]


def run(args: argparse.Namespace, fleet: Fleet) -> int:
    """Replay the bag, and report the final trajectories. Return 0 if all robots end healthy."""
    space, verdicts = fleet.space, VerdictLog()
    assert isinstance(space, PoseSpace)
    if args.save_landmarks:
        raise InputError("--save-landmarks: robots that own a pose graph have no landmarks")
    with Bag(args.folder, graph_definitions) as bag:
        for output in args.output, args.plot:
            check_output(output, *bag.files)
        truth = Scores(fleet, args.truth, bag.topics)
        endings = _play(args, fleet, bag, verdicts)
        truths = truth.whole(bag.messages(truth.topics))
    scores = _scores(space, endings, truths) if args.truth else None
    if scores and not total(scores.values()).scored:
        warn("the truth covers no keyframe: it needs the time of their stamps")
    if args.output:
        write_atomically(args.output, _csv(space, endings))
    if args.tum:
        _write_tum(args.tum, space, endings)
    if args.plot:
        from grds_ros.viz.plots.trajectories import plot_maps

        plot_maps(args.plot, {name: (each.origin, each.poses) for name, each in endings.items()})
    duration = min(bag.end - bag.start, args.duration)
    print(
        _json(endings, scores, duration, verdicts)
        if args.json
        else _table(space, endings, scores, duration)
    )
    return 0 if all(each.healthy for each in endings.values()) else 1


def _play(args: argparse.Namespace, fleet: Fleet, bag: Bag, verdicts: VerdictLog) -> Endings:
    recorded = {(topic.name, present_name(topic.type_name)): topic for topic in bag.topics}
    used: set[Topic] = set()
    for name, wanted in graph_topics(fleet).items():
        found = [recorded[topic[:2]] for topic in wanted if topic[:2] in recorded]
        used.update(found)
        if wanted and not found:
            warn(f"{name}: {_missing(wanted[-1], bag.topics)}")
    end = bag.start + args.duration
    with ExitStack() as stack:
        relabel = stack.enter_context(progress())
        player: Any
        if args.ros:
            from grds_ros.ros.trials.graph_bag import on_nodes

            player = stack.enter_context(on_nodes(fleet, used))
        else:
            player = GraphReplay(fleet)
        for now in player.play(takewhile(lambda each: each.time <= end, bag.messages(used))):
            relabel(f"{now - bag.start:.0f} of {min(bag.end, end) - bag.start:.0f} s replayed")
            verdicts.add(now, player.causes())
        for topic, count in bag.unreadable.items():
            warn(f"skipped {count} messages on {topic}, which are damaged or do not fit their type")
        return dict(player.endings())


def _missing(wanted: Topic, topics: Sequence[Topic]) -> str:
    graphs = {each.name: each for each in topics if each.type_name.endswith("/PoseGraph")}
    nearest = (graphs[name] for name in get_close_matches(wanted.name, graphs, 1, 0.0))
    return f"the bag has no {wanted.type_name} on {wanted.name}" + "".join(
        f": its nearest is {each.type_name} on {each.name}" for each in nearest
    )


def _scores(space: PoseSpace, endings: Endings, truths: Mapping[str, Array]) -> dict[str, Score]:
    """Score the keyframes at their stamps. A map with no priors is first fitted to the truth."""
    scores: dict[str, Score] = {}
    for origin in {each.origin for each in endings.values()}:
        robots = {name: each for name, each in endings.items() if each.origin == origin}
        true = np.vstack([associate(truths[name], each.stamps) for name, each in robots.items()])
        found = np.vstack([each.poses[:, : space.axes] for each in robots.values()])
        found = found if origin == ORIGIN else align(found, true)
        owners = np.repeat(range(len(robots)), [len(each.poses) for each in robots.values()])
        scores |= {n: score(found[owners == k], true[owners == k]) for k, n in enumerate(robots)}
    return {name: scores[name] for name in endings}


def _csv(space: PoseSpace, endings: Endings) -> str:
    out = io.StringIO()
    out.write(",".join(["time", "id", "index", *column_names(space)[0]]) + "\n")
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for name, each in endings.items():
        rows = zip(each.stamps.tolist(), each.indices.tolist(), each.poses.tolist(), strict=True)
        writer.writerows([round(time, 6), guarded(name), index, *x] for time, index, x in rows)
    text = out.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # Excel reads UTF-8 only after that mark.


def _write_tum(folder: str, space: PoseSpace, endings: Endings) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from None
    for name, each in endings.items():
        rows = zip(each.stamps.tolist(), space.to_ros(each.poses).tolist(), strict=True)
        lines = (f"{time:.6f} {' '.join(map(repr, pose))}\n" for time, pose in rows if time)
        write_atomically(os.path.join(folder, f"{token(name)}.tum"), "".join(lines))


def _maps(endings: Endings) -> list[list[str]]:
    """Return the robots that share each map."""
    maps: dict[int, list[str]] = {}
    for name, each in endings.items():
        if len(each.poses):
            maps.setdefault(each.origin, []).append(name)
    return list(maps.values())


def _json(
    endings: Endings, scores: Mapping[str, Score] | None, duration: float, verdicts: VerdictLog
) -> str:
    report: dict[str, object] = {
        "estimates": {n: each.poses[-1].tolist() for n, each in endings.items() if len(each.poses)},
        **{
            key: {name: getattr(each, key) for name, each in endings.items()}
            for key in ("healthy", "warnings", "notes")
        },
        "duration": round(duration, 3),
        "keyframes": {name: len(each.poses) for name, each in endings.items()},
        "maps": _maps(endings),
        **(score_keys(scores) if scores else {}),
    }
    return json.dumps(report | {"verdicts": verdicts.as_json()}, indent=2)


def _table(
    space: PoseSpace, endings: Endings, scores: Mapping[str, Score] | None, duration: float
) -> str:
    names, lines = column_names(space)[0], []
    rows = [["id", "healthy", "keyframes", *names, *["RMS error"] * bool(scores)]]
    for name, each in endings.items():
        cells = [f"{x:.3f}" for x in each.poses[-1]] if len(each.poses) else ["-"] * len(names)
        if scores:
            cells.append(f"{scores[name].error:.3f}" if scores[name].scored else "-")
        rows.append(
            [printable(name), "yes" if each.healthy else "NO", f"{len(each.poses)}", *cells]
        )
        lines += [printable(f"{name}: {text}") for text in each.warnings]
        lines += [printable(f"{name}: note: {text}") for text in each.notes]
    count, maps = sum(each.healthy for each in endings.values()), len(_maps(endings))
    in_maps = f"in {maps} map{'s' * (maps != 1)}"
    lines.append(f"{count} of {len(endings)} healthy after {duration:.0f} s, {in_maps}.")
    if scores and (pooled := total(scores.values())).scored:
        lines.append(f"RMS position error of the keyframes: {pooled.error:.3f}.")
    return "\n".join([table(rows, "<<" + ">" * len(rows[0])), "", *lines])
