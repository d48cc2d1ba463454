"""A fleet of 100 real nodes on this machine, through `grds run`."""

import json
import subprocess
import sys
import tempfile
import time

from benchmarks.rounds import simulated
from grds_ros.bootstrap.availability import why_no_ros

GRAPH = "grid:10x10"


def main() -> None:
    if reason := why_no_ros():
        print(f"Skipped: {reason}")
        return
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        print("from,to,value", file=file)
        for reading in simulated(GRAPH).readings():
            print(f'"{reading.source}","{reading.target}",{reading.value.item()}', file=file)
        file.flush()
        started = time.monotonic()
        command = [sys.executable, "-m", "grds_ros", "run", file.name, "--json"]
        result = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
    print(
        f"{len(result['estimates'])} nodes, converged: {result['converged']},"
        f" {result['rounds']} rounds, {time.monotonic() - started:.0f} s from start to exit"
    )
