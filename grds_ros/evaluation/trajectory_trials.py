"""Run the robots of a pose graph in one process, from power-on to the verdict."""

from collections import deque
from collections.abc import Callable, Sequence

from grds_ros.errors import InputError
from grds_ros.evaluation.trajectory_monitor import Report, TrajectoryMonitor
from grds_ros.sim.events import Event, apply
from grds_ros.sim.front_ends import News
from grds_ros.sim.network import Faults
from grds_ros.sim.trajectory_runner import TrajectoryRunner
from grds_ros.solver.solution import Solution
from grds_ros.trajectory.agent import TrajectoryAgent, TrajectorySettings

_QUIET_TIMEOUTS = 2
"""Robots that have rested for so many timeouts have heard all that they ever will."""
_STALLED_TICKS = 3000
"""A fleet in which no robot has finished a sweep for so long is given up."""


def report_of(agent: TrajectoryAgent) -> Report:
    """Return what the monitor needs of an agent."""
    block = agent.block
    return Report(block.keys, block.poses, block.frame.origin, agent.sweeps_done, agent.at_rest)


def run_trajectories(
    monitor: TrajectoryMonitor,
    *,
    news: Sequence[News] = (),
    rounds: int | None = None,
    faults: Faults | None = None,
    events: Sequence[Event] = (),
    seed: int = 0,
    timeout: float = TrajectorySettings.timeout,
    show: Callable[[int], None] = lambda tick: None,
) -> Solution:
    """Return the robots' answer. A round is a tick, in which each broadcasts once.

    The robots get their graphs as they start, or else as the `news` comes.
    """
    partition = monitor.partition
    settings = {"robust": monitor.robust, "timeout": timeout, "tolerance": monitor.node_tolerance}
    runner = TrajectoryRunner(partition, faults or Faults(), seed, **settings)
    pending = sorted(events, key=lambda event: event.tick)
    first = {name: event.action for event in reversed(pending) for name in event.nodes}
    for name in partition.names:
        if first.get(name) != "join":
            runner.start(name, fed=not news)
    quiet_ticks, resting_since, swept_at, sweeps = (
        _QUIET_TIMEOUTS * timeout / runner.period,
        0,
        0,
        0,
    )
    unreported, trouble = deque(news), None
    while True:
        reports = {name: report_of(agent) for name, agent in runner.agents.items()}
        for agent in runner.agents.values():
            if agent.too_dense:
                raise InputError(agent.too_dense)
        monitor.see(reports)
        show(runner.ticks)
        if runner.ticks == rounds:
            break
        due = bool(pending or unreported)
        while pending and pending[0].tick <= runner.ticks:
            apply(pending.pop(0), runner)
            resting_since = swept_at = runner.ticks
            if not pending:
                _check_whole(runner)
        while unreported and unreported[0].time <= runner.now:
            runner.report(unreported.popleft())
            resting_since = swept_at = runner.ticks
        if due:
            monitor.be_patient()
        if not monitor.at_rest:
            resting_since = runner.ticks
        if sweeps != (sweeps := sum(report.sweeps for report in reports.values())):
            swept_at = runner.ticks
        if not due and swept_at < runner.ticks:
            if runner.ticks - resting_since > quiet_ticks:
                break
            if runner.ticks - swept_at > _STALLED_TICKS + quiet_ticks:
                trouble = "the robots make no headway: too few messages arrive"
                break
        if rounds is None and not due and (monitor.has_arrived() or monitor.is_hopeless):
            break
        runner.step()
    return monitor.solution(runner.ticks if rounds is None else rounds, runner.bytes_sent, trouble)


def _check_whole(runner: TrajectoryRunner) -> None:
    running = [name for name, host in runner.hosts.items() if not host.frozen]
    if len(running) < len(runner.shares.names) or runner.network.blocked:
        raise InputError(
            "the events must leave every robot running and linked: robots remember those that"
            " have left, so no central answer could judge the rest"
        )
