"""Run nodes as child processes in a private ROS domain, and never leave one behind."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from grds_ros.bootstrap.isolation import DISCOVERY_LIMIT, private_domain
from grds_ros.bootstrap.messages import provide_messages
from grds_ros.bootstrap.signals import handling
from grds_ros.config.node_spec import NodeSpec
from grds_ros.errors import InputError

# The rest of the discovery limit is for the caller and for tools that join.
MAX_PROCESSES = DISCOVERY_LIMIT // 2
GRACE = 5.0  # Seconds that a child has to end by itself.
_PROCESS_BYTES = 100e6


class NodeDiedError(InputError):
    """A child ended unasked. It has given its own reason on standard error."""


@dataclass(frozen=True)
class Child:
    specs: list[NodeSpec]
    process: subprocess.Popen[bytes]


@dataclass(frozen=True)
class Processes:
    domain: int
    children: list[Child]

    def check(self) -> None:
        """Raise NodeDiedError if a child has ended. Call this while waiting for the nodes."""
        for child in self.children:
            if (status := child.process.poll()) is not None:
                first, others = child.specs[0], len(child.specs) - 1
                who = f"{first.namespace.rstrip('/')}/{first.name}"
                who += f" and {others} more" if others else ""
                how = f"exited with status {status}" if status >= 0 else f"got signal {-status}"
                raise NodeDiedError(f"the process of {who} {how}")


@contextmanager
def run_nodes(
    specs: Sequence[NodeSpec], *, log_level: str = "warn", log: IO[str] | None = None
) -> Iterator[Processes]:
    """Start the nodes, and end them on leaving. They log to the file `log`, or to standard error.

    An rclpy context made inside the block is in their domain; see `grds_ros.ros.process.session`.
    If this process is killed, the children notice and end by themselves.
    """
    provide_messages()  # Once here, not in every child.
    children: list[Child] = []
    with handling(signal.SIGTERM, _exit_on_signal), private_domain() as domain:
        try:
            for group in pack_for_this_machine(specs):
                children.append(Child(group, start_host(group, log_level, log)))
            yield Processes(domain, children)
        finally:
            with handling(signal.SIGINT, signal.SIG_IGN), handling(signal.SIGTERM, signal.SIG_IGN):
                stop_hosts([child.process for child in children])


def pack_for_this_machine(specs: Sequence[NodeSpec]) -> list[list[NodeSpec]]:
    """Return `pack` for this machine's cores and memory."""
    return pack(specs, _cores(), _memory())


def pack(specs: Sequence[NodeSpec], cores: int, memory: float) -> list[list[NodeSpec]]:
    """Group nodes into processes: one each if they are few, or else about one group a core.

    A node that is the only one of its kind stays alone if it can, so that a supervisor's long
    computation holds up no estimator. The processes take at most half of `memory` bytes.
    """
    most = max(1, min(MAX_PROCESSES, int(memory / 2 / _PROCESS_BYTES)))
    if len(specs) <= most:
        return [[spec] for spec in specs]
    kinds = Counter(spec.executable for spec in specs)
    alone = [spec for spec in specs if kinds[spec.executable] == 1][: most - 1]
    shared = [spec for spec in specs if spec not in alone]
    count = min(max(cores, 2), most - len(alone))
    bounds = [len(shared) * index // count for index in range(count + 1)]
    groups = [shared[start:end] for start, end in zip(bounds, bounds[1:], strict=False)]
    return [[spec] for spec in alone] + groups


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def start_host(
    specs: list[NodeSpec], log_level: str, log: IO[str] | None
) -> subprocess.Popen[bytes]:
    """Start a host. Its standard input is a pipe that only we hold open, so it sees us die.

    It is in a session of its own: Ctrl-C reaches us alone, and cannot hit it while it imports.
    """
    same_imports = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    with tempfile.TemporaryFile("w+") as file:
        json.dump([vars(spec) for spec in specs], file, default=dict)
        file.seek(0)
        return subprocess.Popen(
            [sys.executable, "-m", "grds_ros.ros.process.host", str(file.fileno()), log_level],
            env=os.environ | same_imports,
            stdin=subprocess.PIPE,
            stdout=log or 2,
            stderr=log,
            pass_fds=[file.fileno()],
            start_new_session=True,
        )


def stop_hosts(processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + GRACE
    for process in processes:
        with process:  # Closes the pipe, and reaps.
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0.0, deadline - time.monotonic()))
            process.kill()


def _exit_on_signal(number: int, _frame: object) -> None:
    raise SystemExit(128 + number)
