"""Machines on a faulty network, made of Linux namespaces.

The bridge is in the test module's private network. Each machine has its own network, /dev/shm and
process table, none of which has a name on the host. Its first process waits on a pipe from the
test, so when the test ends, however it ends, the kernel removes the machine and all that it runs.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

PREFIX = 24
OBSERVER = "192.0.2.254"
"""The test's own address. Its packets are delayed like any, but never dropped or counted."""
_TOOLS = "ip", "nft", "unshare", "nsenter", "vde_switch", "wirefilter"
_UNSHARE = "unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"


def skip_unless_possible(private_network):
    """Skip the test, with the reason, where no machines can be made."""
    if not private_network:
        pytest.skip("network namespaces cannot be made here: that needs root on Linux")
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)} (iproute2, nftables, vde-switch, vde-wirefilter)")
    for probe in [*_UNSHARE, "true"], ["nft", "list", "ruleset"], ["test", "-c", "/dev/net/tun"]:
        if (tried := subprocess.run(probe, capture_output=True, text=True)).returncode:
            pytest.skip(f"`{' '.join(probe)}` fails here. {tried.stderr.strip()}")


def shell(script, prefix=()):
    return subprocess.check_output([*prefix, "sh", "-ec", script], text=True, timeout=120)


def without_launch(spec):
    """Return the command that runs one node of a fleet's list."""
    return [sys.executable, "-m", "grds_ros.ros.process.launched_group", json.dumps(vars(spec))]


def children(pid):
    """Return the ids of a process's children."""
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(stat.parent.name))
        except OSError:  # It has ended meanwhile.
            continue
    return found


class Process:
    """A program on a machine. `nsenter` is its parent, and passes on its exit status."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("a") as file:
            self.parent = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options
            )

    @property
    def pid(self):
        (pid,) = children(self.parent.pid)
        return pid

    def end(self, number=signal.SIGKILL, pid=None):
        """Signal the program, or its child `pid`, and return the program's exit status."""
        os.kill(pid or self.pid, number)
        return self.parent.wait(60)


class Machine:
    def __init__(self, network, address, holder):
        self.address = address
        self.processes = []
        self._network = network
        (self.pid,) = children(holder.pid)
        self._enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--pid"]

    def shell(self, script):
        return shell(script, self._enter)

    def start(self, command, environment):
        """Start a program, with the test's imports but with none of its DDS settings."""
        folder = self._network.folder
        imports = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        process = Process(
            [*self._enter, f"--wd={folder}", *command],
            folder / f"{self.address}-{len(self.processes)}.log",
            env=plain_environment() | imports | environment,
        )
        self.processes.append(process)
        return process

    def round_trip(self):
        """Return the seconds that it takes the machine to refuse a connection from the test."""
        start = time.monotonic()
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((self.address, 9), timeout=60)
        return time.monotonic() - start

    def drop(self, *matches):
        """Drop the incoming packets that meet any of some nftables conditions, and no others."""
        rules = "\n".join(f"{match} counter drop" for match in matches)
        self._table("faults", "input", f"iif lo accept\nip saddr {OBSERVER} accept\n{rules}")

    def count(self, *matches):
        """Start to count the outgoing IP bytes that meet each condition."""
        rules = "\n".join(f"{match} counter" for match in matches)
        self._table("tally", "output", f"oif lo accept\nip daddr {OBSERVER} accept\n{rules}")

    def counters(self, table):
        """Return the `packets` and `bytes` of each condition in `faults` or `tally`."""
        listed = json.loads(self.shell(f"nft --json list table ip {table}"))["nftables"]
        steps = (step for item in listed for step in item.get("rule", {}).get("expr", []))
        return [step["counter"] for step in steps if "counter" in step]

    def _table(self, name, hook, rules):
        chain = f"chain {hook} {{\ntype filter hook {hook} priority 0\n{rules}\n}}"
        table = f"table ip {name}"
        self.shell(f"nft -f - <<END\n{table}\ndelete {table}\n{table} {{\n{chain}\n}}\nEND")


def plain_environment():
    """Return os.environ without the settings that confine other tests to the loopback."""
    ours = "ROS_DOMAIN_ID", "ROS_AUTOMATIC_DISCOVERY_RANGE", "FASTDDS_", "FASTRTPS_"
    return {name: value for name, value in os.environ.items() if not name.startswith(ours)}


class Network(ExitStack):
    """A bridge, at OBSERVER. Logs go to `folder`, and are printed at the end."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.machines = []
        shell(
            "ip link add air type bridge mcast_snooping 0\n"
            f"ip address add {OBSERVER}/{PREFIX} dev air; ip link set air up"
        )
        self.callback(self._clean_up)

    def add(self, address, delay=""):
        """Return a new machine. `delay` is MILLISECONDS+JITTER, each way on its link."""
        holder = self._hold("mount -t tmpfs tmpfs /dev/shm; echo; cat", "--net")
        machine = Machine(self, address, holder)
        self.machines.append(machine)
        port = f"port{machine.pid}"
        shell(f"ip link add {port} up master air type veth peer name wlan0 netns {machine.pid}")
        machine.shell(
            f"ip link set lo up; ip address add {address}/{PREFIX} dev wlan0; ip link set wlan0 up"
        )
        if delay:
            self._delay(port, delay)
        return machine

    def logs(self):
        return "".join(p.log.read_text() for machine in self.machines for p in machine.processes)

    def _delay(self, port, delay):
        """Lead a port through wirefilter, which unlike netem needs nothing of the kernel."""
        self._hold(
            f"""
            ip link add {port}b up type bridge mcast_snooping 0; ip link set {port} master {port}b
            ip tuntap add {port}i mode tap; ip link set {port}i up master {port}b
            ip tuntap add {port}o mode tap; ip link set {port}o up master air
            mount -t tmpfs tmpfs /tmp
            vde_switch --daemon --hub --tap {port}i --sock /tmp/hub </dev/null >&2
            until test -S /tmp/hub/ctl; do sleep 0.05; done
            echo; wirefilter -v /tmp/hub:tap://{port}o -d {delay} >&2
            """
        )

    def _hold(self, script, *more):
        """Run a script, which prints a line when it is ready, until its standard input ends."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = subprocess.Popen([*_UNSHARE, *more, "sh", "-ec", script], **pipes)
        self.enter_context(holder)
        assert holder.stdout.readline(), f"this failed: {script}"
        return holder

    def _clean_up(self):
        for machine in self.machines:
            for process in machine.processes:
                process.parent.wait(60)
                print(f"--- {process.log.name}\n{process.log.read_text()}")
        shell("ip link delete air")
