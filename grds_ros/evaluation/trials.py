"""Run a fleet in one process, from power-on to its verdict or its record."""

from collections.abc import Callable, Sequence

from grds_ros.errors import InputError
from grds_ros.evaluation.monitor import ConvergenceMonitor
from grds_ros.evaluation.record import Record, SceneRecorder, Watch
from grds_ros.evaluation.scene_score import progress_line
from grds_ros.geometry.names import PLANE
from grds_ros.graph.problem import Problem
from grds_ros.sim.events import Event, apply, remaining
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.sim.runner import Runner
from grds_ros.sim.scene.layout import Scene
from grds_ros.sim.scene.runner import SceneRunner
from grds_ros.sim.scene.wheels import ODOMETRY_RATE
from grds_ros.solver.solution import Solution
from grds_ros.supervisor.supervisor import Policy


def simulate(
    problem: Problem,
    policy: Policy,
    faults: Faults,
    events: Sequence[Event] = (),
    show: Callable[[str], None] = lambda text: None,
    watch: Watch | None = None,
    robust: bool = False,
    **settings: float,
) -> tuple[Solution, int]:
    """Return the answer of the network as the last event leaves it, and the ticks that it took."""
    lockstep_only = problem.space.linear and (policy.cold or policy.rounds is not None)
    runner = ProblemRunner(
        problem,
        policy,
        faults,
        policy.seed,
        robust=robust,
        wait_for_epoch=lockstep_only,
        **settings,
    )
    runner.start_all()
    events = sorted(events, key=lambda event: event.tick)
    first = {name: event.action for event in reversed(events) for name in event.nodes}
    for name, action in first.items():
        if action == "join":
            del runner.hosts[name]
    for event in events:
        while runner.ticks < event.tick:
            runner.step()
            show(f"tick {runner.ticks}")
        apply(event, runner)
    left = remaining(runner)
    if left is None:
        raise InputError("the events leave no two nodes that can talk")
    monitor = ConvergenceMonitor(
        left, policy, lockstep_only, supervised=bool(runner.supervisors), robust=robust
    )
    return settle(runner, monitor, show, watch), runner.ticks


def settle(
    runner: Runner,
    monitor: ConvergenceMonitor,
    show: Callable[[str], None] = lambda text: None,
    watch: Watch | None = None,
) -> Solution:
    """Run until the convergence monitor has its verdict."""
    started = runner.ticks
    runner.statuses.clear()
    while True:
        runner.step()
        for name, estimate in runner.estimates().items():
            regime = runner.hosts[name].agent.regime
            place = (regime.epoch, regime.lockstep.checked_round) if regime.lockstep else None
            monitor.see(name, estimate.tolist(), place)
            if watch:
                watch(name, runner.now, estimate, runner.hosts[name].agent.covariance)
        report = next((report for report in runner.reports.values() if report.active), None)
        seconds = (runner.ticks - started) * runner.period
        if solution := monitor.verdict(runner.statuses, report, seconds, 1 / runner.period):
            return solution
        show(f"tick {runner.ticks}, {monitor.progress}")


def run_in_process(scene: Scene, show: Callable[[str], None] = lambda text: None) -> Record:
    """Run a scene for the fleet file's `duration`, as fast as the machine can."""
    runner, recorder = SceneRunner(scene), SceneRecorder(scene)
    for step in range(1, round(scene.fleet.simulation["duration"] * ODOMETRY_RATE) + 1):
        ticks, now = runner.ticks, runner.advance()
        for name, drive in runner.drives.items():
            recorder.hear_truth(name, now, PLANE.to_ros(drive.truth))
            recorder.hear_odometry(name, now, PLANE.to_ros(drive.odometry))
        for name, estimator in runner.estimators.items():
            if runner.ticks > ticks and (held := estimator.estimate()):
                recorder.hear(name, now, *held)
        if step % ODOMETRY_RATE == 0:
            show(progress_line(recorder.record, now))
    for name, host in runner.hosts.items():
        recorder.record.note(name, host.agent.peers.listening(), host.agent.anchored)
    return recorder.record
