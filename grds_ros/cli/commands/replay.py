"""`grds replay`: play a bag, or an MRCLAM recording, through a fleet."""

import argparse
import json
import math
import os
import re
from collections.abc import Callable

from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.cli import anchors
from grds_ros.cli.main import warn
from grds_ros.cli.options import check_output
from grds_ros.cli.progress import progress
from grds_ros.cli.reports.replay import Scores, score_keys
from grds_ros.errors import InputError
from grds_ros.evaluation.score import Score, score_paths, total
from grds_ros.io.atomic import write_atomically
from grds_ros.io.bags import is_bag
from grds_ros.io.mrclam import Recording, read_recording
from grds_ros.io.replay_log import Causes, VerdictLog
from grds_ros.sim.mrclam import Paths, events, replay


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "folder",
        metavar="BAG",
        help="a ROS 2 bag's folder, .mcap or .db3; a ROS 1 .bag; or a folder of MRCLAM",
    )
    parser.add_argument("--fleet", metavar="FLEET", help="the fleet file that goes with the bag")
    parser.add_argument(
        "--landmarks-seen-by",
        metavar="1,2",
        help="MRCLAM: the robots that see landmarks, or none (default: all)",
    )
    parser.add_argument(
        "--duration",
        metavar="S",
        type=float,
        default=math.inf,
        help="play only the first S seconds",
    )
    parser.add_argument(
        "--ros", action="store_true", help="play into real nodes, over standard topics with /clock"
    )
    parser.add_argument("--output", metavar="FILE", help="write the estimates of each tick as CSV")
    parser.add_argument("--tum", metavar="FOLDER", help="write them as ID.tum too, for evo")
    parser.add_argument(
        "--truth",
        metavar="SOURCE",
        action="append",
        default=[],
        help="score against a CSV file of time,id,x,y; or ID=TOPIC; or a TOPIC of every node",
    )
    parser.add_argument(
        "--save-landmarks",
        metavar="FILE",
        help="write the map and the nodes that stand still, as a fleet file's landmarks",
    )
    anchors.add_options(parser)
    parser.add_argument("--plot", metavar="FILE", help="draw paths and errors: .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(args: argparse.Namespace) -> int:
    """Replay the recording, and report how far the estimates were from the truth."""
    if not args.duration > 0:
        raise InputError(f"--duration must be greater than zero, not {args.duration:g}")
    if args.fleet:
        from grds_ros.cli import bag_replay

        return bag_replay.run(args)
    if os.path.exists(args.folder) and is_bag(args.folder):
        raise InputError(
            f"{args.folder}: a bag needs --fleet FLEET, which `grds init --from BAG` drafts;"
            " a recording of MRCLAM is a folder with Robot1_Odometry.dat"
        )
    if args.save_landmarks:
        raise InputError("--save-landmarks is for a bag, with --fleet")
    if args.save_anchors or args.save_transforms:
        raise InputError("--save-anchors and --save-transforms are for a bag, with --fleet")
    if args.tum or args.truth:
        raise InputError("--tum and --truth are for a bag, with --fleet")
    return _run_mrclam(args)


def _run_mrclam(args: argparse.Namespace) -> int:
    check_output(args.output, args.plot)
    if args.plot:
        from grds_ros.viz.plots import graph as plot
        from grds_ros.viz.plots import replay as replay_plot

        plot.check_plot_path(args.plot)
    play = _through_nodes() if args.ros else replay
    recording = read_recording(args.folder).first(args.duration)
    seeing = _robots(args.landmarks_seen_by, recording)
    if recording.skipped:
        warn(f"skipped {recording.skipped} measurements of unknown barcodes or impossible targets")
    start, duration = recording.start, recording.end - recording.start
    verdicts = VerdictLog(decimals=3)
    with progress() as relabel:

        def on_tick(now: float, causes: Causes) -> None:
            relabel(f"{now - start:.0f} of {duration:.0f} s replayed")
            if now <= recording.end:
                verdicts.add(now, causes)

        paths = play(recording, events(recording, seeing), on_tick)
    if args.output:
        write_atomically(args.output, _csv(paths))
    if args.plot:
        replay_plot.plot_replay(args.plot, recording, paths, verdicts)
    report = score_paths(paths, recording.truths), seeing, duration
    print(_json(*report, verdicts) if args.json else _table(*report))
    return 0


def _through_nodes() -> Callable[..., Paths]:
    if reason := why_no_ros():
        raise SetupError(f"{reason}. Without --ros, the same agents run in one process")
    from grds_ros.ros.trials.mrclam import play_back

    return play_back


def _robots(text: str | None, recording: Recording) -> list[int]:
    known = {str(robot): robot for robot in recording.robots}
    if text is None or text.lower() == "all":
        return list(known.values())
    names = [] if text.lower() == "none" else re.findall(r"[^,\s]+", text)
    for name in names:
        if name not in known:
            raise InputError(
                f"--landmarks-seen-by: there is no robot {name!r}, only {', '.join(known)}"
            )
    return sorted({known[name] for name in names})


def _csv(paths: Paths) -> str:
    rows = sorted((time, robot, *pose) for robot in paths for time, *pose in paths[robot].tolist())
    lines = (f"{time:.3f},{robot},{x:.6f},{y:.6f},{yaw:.6f}\n" for time, robot, x, y, yaw in rows)
    return "time,id,x,y,yaw\n" + "".join(lines)


def _json(scores: Scores, seeing: list[int], duration: float, verdicts: VerdictLog) -> str:
    report = score_keys(scores) | {"landmarks_seen_by": seeing, "duration": round(duration, 3)}
    return json.dumps(report | {"verdicts": verdicts.as_json()}, indent=2)


def _table(scores: Scores, seeing: list[int], duration: float) -> str:
    def metres(score: Score) -> str:
        return f"{score.error:.3f} m" if score.scored else "unknown"

    lines, pooled = ["robot  sees landmarks  RMS error"], total(scores.values())
    for robot, score in scores.items():
        lines.append(f"{robot:<5}  {'yes' if robot in seeing else 'no':<14}  {metres(score)}")
    lines.append(
        f"RMS position error: {metres(pooled)}, over the {pooled.scored} estimates that the "
        f"ground truth covers in {duration:.0f} s"
    )
    return "\n".join(lines)
