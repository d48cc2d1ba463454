"""300 real nodes on this machine, through `grds run`, and 1,000 agents that lose 30 %."""

import json
import subprocess
import sys
import tempfile
import time

from benchmarks.rounds import simulated
from grds_ros.bootstrap.availability import why_no_ros


def main() -> None:
    measure("watts-strogatz:1000", "simulate", "--loss", "0.3")
    if reason := why_no_ros():
        print(f"Skipped the real nodes: {reason}")
    else:
        measure("grid:15x20", "run")


def measure(graph: str, *arguments: str) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        print("from,to,value", file=file)
        for reading in simulated(graph).readings():
            print(f'"{reading.source}","{reading.target}",{reading.value.item()}', file=file)
        file.flush()
        started = time.monotonic()
        command = [sys.executable, "-m", "grds_ros", *arguments, file.name, "--json"]
        result = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
    print(
        f"{arguments[0]}: {len(result['estimates'])} nodes, converged: {result['converged']},"
        f" {result['rounds']} rounds, {result.get('ticks', 'uncounted')} ticks,"
        f" {time.monotonic() - started:.0f} s from start to exit"
    )
