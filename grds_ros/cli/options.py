"""The options that `solve`, `run` and `simulate` share."""

import argparse
import os

from grds_ros.cli.reports.solution import Presentation
from grds_ros.errors import InputError
from grds_ros.graph.problem import Problem
from grds_ros.io.atomic import check_writable
from grds_ros.io.g2o import check_g2o_fits, named_g2o
from grds_ros.io.readings import parse_fix, read_problem
from grds_ros.solver.central.nonlinear import check_nonlinear
from grds_ros.solver.solution import TOLERANCE
from grds_ros.solver.solve import check_stopping
from grds_ros.tuning.names import SCHEMES


def add_problem_options(parser: argparse.ArgumentParser) -> None:
    """Add the file of readings, its anchors, how to iterate, and where the answer goes."""
    add = parser.add_argument
    add("file", metavar="FILE", help="from,to,value[,sigma] or from,to,dx,dy[,dz]; or g2o")
    add("--anchors", metavar="FILE", help="id,value or id,x,y[,z] or poses; soft with sigmas")
    add(
        "--fix",
        metavar="ID=V[,V...]",
        action="append",
        default=[],
        help="fix a node's state (poses: x,y,yaw or x,y,z,qx,qy,qz,qw); may be repeated",
    )
    add(
        "--scheme",
        metavar="NAME",
        choices=SCHEMES,
        default="auto",
        help=f"{', '.join(SCHEMES)} (default: auto)",
    )
    add("--seed", metavar="S", type=int, default=0, help="of all that is random (default: 0)")
    add(
        "--tolerance",
        metavar="T",
        type=float,
        default=TOLERANCE,
        help="the distance from the least-squares answer, in state units (default: %(default)g)",
    )
    add(
        "--robots",
        metavar="N",
        type=int,
        help="cut a pose graph into N runs of consecutive poses, with one node for each",
    )
    add("--robust", action="store_true", help="reject wrong readings and false loop closures")
    add("--cold", action="store_true", help="start free nodes at zero")
    add("--rounds", metavar="N", type=int, help="take exactly N rounds")
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--output", metavar="FILE", help="also write the estimates as CSV, or as g2o to FILE.g2o")


def load_problem(args: argparse.Namespace) -> Problem:
    """Check the shared options, and return the problem that they describe."""
    check_stopping(args.tolerance, args.rounds)
    if args.seed < 0:
        raise InputError(f"--seed must not be negative, but is {args.seed}")
    check_output(args.output, args.file, args.anchors)
    problem = read_problem(args.file, args.anchors)
    check_nonlinear(problem, args.scheme, args.cold, args.robust)
    if args.output and named_g2o(args.output):
        check_g2o_fits(problem)
    anchors = [parse_fix(text, problem.nodes) for text in args.fix]
    return problem.with_anchors(anchors, lambda k: f"--fix {args.fix[k]}")


def check_output(path: str | None, *others: str | None) -> None:
    """Refuse, before any long work, to write where we cannot, or over the command's other files."""
    if path is None:
        return
    check_writable(path)
    for other in others:
        if other is not None and os.path.realpath(path) == os.path.realpath(other):
            raise InputError(f"{path}: writing it would replace {other}: choose another name")


def presentation(args: argparse.Namespace) -> Presentation:
    """Return how the shared options ask for a solution to be shown."""
    return Presentation(args.json, args.tolerance, args.scheme, args.file, args.output)
