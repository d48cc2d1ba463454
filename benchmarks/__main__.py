"""Run benchmarks: `python -m benchmarks [NAME...]`, all of them by default."""

import argparse
import importlib
import inspect
import os

# Module in this folder: what it measures.
BENCHMARKS: dict[str, str] = {
    "rounds": "rounds of every scheme, and of the usual rivals",
    "optimal": "the exact best gains, against cvxpy",
    "poses": "simulated cameras and robots: outliers, and honest covariances",
    "cameras": "fixed cameras that a carried board calibrates",
    "wiring": "how often the verdict is right, on random fleets",
    "calibration": "what `calibrate` leaves of wrong mountings and scales",
    "replay": "accuracy and CPU time on a real recording of five robots",
    "recordings": "the reference bags, beside a central filter",
    "fleets": "simulated fleets beside a central filter, and CPU time against another checkout",
    "maps": "how honest a map is, and the cost of 300 tags over an hour",
    "ranges": "the cost of a node as the rate of its radio grows",
    "scale": "time and memory up to 200,000 nodes, beside scipy",
    "faults": "ticks against loss, recovery after each fault, and memory over time",
    "radio": "bytes and packets a second, and the load on an access point",
    "node_cost": "CPU and memory of an estimator, beside a bare rclpy node",
    "large_fleet": "300 real nodes on this machine, and 1,000 agents on a lossy network",
    "pose_graphs": "small pose graphs with a node a pose, and the error that outliers leave",
    "trajectories": "robots that own blocks of poses, beside GTSAM and dpgo",
}


def seed_range(text: str) -> range:
    first, last = map(int, text.split(":"))
    if not 0 <= first < last:
        raise ValueError(text)
    return range(first, last)


def checkout(text: str) -> str:
    if not os.path.isfile(os.path.join(text, "grds_ros", "__init__.py")):
        raise ValueError(text)
    return os.path.abspath(text)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        epilog="\n".join(f"{name:12} {subject}" for name, subject in BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all of them")
    add = parser.add_argument
    add("--seeds", type=seed_range, metavar="FIRST:END", help="for recordings, fleets and wiring")
    add("--cases", metavar="TEXT", help="of recordings and fleets, only those with it in the name")
    add("--against", type=checkout, metavar="FOLDER", help="another checkout, for fleets' CPU time")
    options = vars(parser.parse_args())
    names = options.pop("names") or list(BENCHMARKS)
    for name in names:
        if name not in BENCHMARKS:
            parser.error(f"no benchmark {name!r}; there are {', '.join(BENCHMARKS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Before any benchmark imports numpy.
    for name in names:
        print(f"\n== {name}: {BENCHMARKS[name]}", flush=True)
        run = importlib.import_module(f"benchmarks.{name}").main
        run(**{key: options[key] for key in inspect.signature(run).parameters if options.get(key)})


if __name__ == "__main__":
    main()
