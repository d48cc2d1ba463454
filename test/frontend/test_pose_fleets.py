"""Cameras and robots on whole estimators, against the truth of the simulation."""

import numpy as np
import pytest
from reference_fleets import agents as agents_of
from scipy.optimize import least_squares
from scipy.stats import chi2

from grds_ros.estimator.inputs import Role
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.measurements.point import RelativePoint
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Detection
from grds_ros.sim.network import Faults
from grds_ros.smoother.smoother import MAX_READINGS
from trials.poses import SIGMA, Cameras, Robots

spaces = pytest.mark.parametrize("space", [SE2(), SE3()], ids=repr)
CHAIN = [(0, "a"), (0, "b"), (0, "c"), (1, 0), (1, 2)]


def rms(trial):
    return np.sqrt(np.mean(trial.errors()[:, 0] ** 2))


def robots(space, sees, seed=0, **options):
    trial = Robots(space, seed, **options)
    trial.sees = sees
    return trial


def poses_of(trial):
    return np.array([each.estimate()[0] for each in trial.estimators.values()])


def front_ends(trial):
    return {name: each.front_end for name, each in trial.estimators.items()}


def coverage(space, errors):
    return np.mean(np.concatenate(errors)[:, 2] < chi2.ppf(0.95, space.dim))


@spaces
@pytest.mark.parametrize("kind, anchors", [("pose", 1), ("point", 3)])
def test_exact_detections_give_the_truth_whichever_way_cameras_face(space, kind, anchors):
    trial = Cameras(space, 0, count=6, kind=kind, noise=0, anchors=anchors).run(120)
    assert trial.errors()[:, 0].max() < 1e-5


@pytest.mark.parametrize("supervised, ticks", [(False, 100), (True, 250)])
def test_the_estimates_of_cameras_come_to_rest(supervised, ticks):
    """An epoch freezes the robust weights, so a supervised fleet takes a few to settle them."""
    trial = Cameras(SE2(), 1, count=6, outliers=0.2, anchors=2, stand_in=False)
    if not supervised:
        trial.supervisors.clear()
    before = poses_of(trial.run(ticks))
    for _ in range(20):
        assert poses_of(trial.run(1)) == pytest.approx(before, abs=1e-6)


def central(trial):
    """Return the RMS error and the RMS sigma of scipy's least squares over the right readings."""
    space, truth = trial.space, trial.truth
    right = [
        (i, j, space.from_ros(seen.value))
        for (i, j), seen in trial.seen.items()
        if (i, j) not in trial.wrong
    ]
    sources, targets, values = map(np.array, zip(*right, strict=True))

    def poses(steps):
        return space.retract(truth, np.vstack([np.zeros(space.dim), steps.reshape(-1, space.dim)]))

    def residuals(steps):
        x = poses(steps)
        relative = space.between(x[sources.astype(int)], x[targets.astype(int)])
        return space.local(values, relative).ravel()

    fit = least_squares(residuals, np.zeros((len(truth) - 1) * space.dim))
    errors = (poses(fit.x) - truth)[1:, : space.axes]
    variances = SIGMA**2 * np.linalg.inv(fit.jac.T @ fit.jac).diagonal().reshape(-1, space.dim)
    return np.sqrt([(errors**2).sum(axis=1).mean(), variances[:, : space.axes].sum(axis=1).mean()])


@spaces
@pytest.mark.parametrize("seed", range(3))
def test_gross_outliers_are_listed_and_cost_little_more_than_leaving_them_out(space, seed):
    trial = Cameras(space, seed, count=9, outliers=0.2).run(100)
    front_end = front_ends(trial)
    rejected = {(name, peer) for name in front_end for peer in front_end[name].rejected()}
    assert rejected == trial.wrong
    assert rms(trial) < 1.5 * central(trial)[0]


def test_a_cluster_that_started_through_an_outlier_finds_its_way_back():
    assert Cameras(SE3(), 9, count=24, outliers=0.2).run(80).errors()[:, 0].max() < 0.3


@spaces
def test_the_covariance_of_cameras_is_honest(space):
    """The cameras of a fleet share most of their error, so the exact sigma is the surer judge."""
    trials = [Cameras(space, seed, count=6, sees=3).run(80) for seed in range(4)]
    assert coverage(space, [trial.errors() for trial in trials]) >= 0.9
    for trial in trials:
        assert 0.8 < np.sqrt(trial.errors()[:, 1].mean()) / central(trial)[1] < 1.5


@pytest.mark.parametrize(
    "space, kind",
    [(SE2(), "pose"), (SE2(), "point"), (SE3(), "pose")],
)
def test_robots_find_each_other_over_a_bad_radio_with_honest_covariances(space, kind):
    faults = Faults(loss=0.3, delay=2)
    trial = robots(space, [*CHAIN, (0, 1), (2, 0)], kind=kind, faults=faults).run(20)
    errors = [trial.run(0.6).errors() for _ in range(40)]
    assert coverage(space, errors) >= 0.9
    assert np.median(np.concatenate(errors)[:, 0]) < 0.25
    assert all(front_end.held() <= MAX_READINGS for front_end in front_ends(trial).values())


@pytest.mark.parametrize("sees", [(0, 1), (1, 0)])
def test_a_robot_that_is_left_alone_follows_its_odometry_and_grows_less_sure(sees):
    trial = robots(SE2(), [sees], count=2, cameras=1).run(5)
    assert rms(trial) < 0.2
    trial.sees = []
    del trial.hosts["0"]
    agent = agents_of(trial.run(4))["1"]
    state, variances = agent.estimate, []
    for _ in range(4):
        ((_, variance, square),) = trial.run(25.2).errors()
        variances.append(variance)
        assert square < chi2.ppf(0.999, 3)
    assert agent.estimate == pytest.approx(state, abs=1e-9)
    assert variances == sorted(set(variances)) and variances[-1] < 5
    assert not agent.anchored


def test_a_fleet_with_no_anchor_keeps_its_frame_when_links_retire():
    trial = robots(SE2(), [(0, 1), (1, 2)]).run(5)
    frames = [agent.frame.id for agent in agents_of(trial).values()]
    trial.sees = []
    agents = agents_of(trial.run(35)).values()
    assert [agent.frame.id for agent in agents] == frames == frames[:1] * 3
    assert not any(agent.anchored for agent in agents)
    trial.sees = CHAIN
    assert rms(trial.run(6)) < 0.3


@spaces
def test_an_odometry_reset_moves_nobody(space):
    trial = robots(space, CHAIN).run(5)
    trial.odometry[1] = space.identity()
    assert max(trial.run(0.2).errors()[:, 0].max() for _ in range(15)) < 0.4
    agent = agents_of(trial)["1"]
    on_tf = space.compose(agent.front_end.map_to_odom(agent.estimate), trial.odometry[1])
    assert on_tf == pytest.approx(trial.estimators["1"].estimate()[0])


def test_robots_go_on_when_time_pauses_and_jumps_back():
    trial = robots(SE2(), CHAIN).run(5)
    for _ in range(30):
        trial.step(trial.time)
    trial.time -= 60
    assert max(trial.run(1).errors()[:, 0].max() for _ in range(20)) < 0.3
    assert sum(front_end.matcher.unmatched for front_end in front_ends(trial).values()) <= 2


@pytest.mark.parametrize(
    "kind, cameras, sees",
    [
        ("point", 0, [(1, "a"), (1, "b"), (0, "a"), (0, "c"), (0, 1)]),
        ("pose", 0, [(0, "a"), (1, 0)]),
        ("pose", 1, [(0, 1)]),
    ],
)
@pytest.mark.parametrize("kidnapped", [True, False], ids=["kidnapped", "wrong start"])
def test_a_lost_robot_recovers_and_pulls_nobody(kind, cameras, sees, kidnapped):
    trial = robots(SE2(), sees, count=2, kind=kind, cameras=cameras)
    elsewhere = SE2().compose(trial.run(5 if kidnapped else 0).truth[1], np.array([4, -3, 2.5]))
    if kidnapped:
        trial.truth[1] = elsewhere
    else:
        trial.take(
            "1", Role.INITIAL_POSE, Detection(RelativePose.of(elsewhere, sigma=0.01), 0, "map")
        )
    errors = np.array([trial.run(1).errors()[:, 0] for _ in range(16)])
    assert errors[0, -1] > 2 or not kidnapped  # One second of detections must not be enough.
    assert errors[-1, -1] < 0.2
    assert errors[:, :-1].max(initial=0) < 0.3


def test_a_robot_is_not_moved_by_the_word_of_one_mistaken_robot():
    trial = robots(SE2(), [(0, "a"), (0, "b"), (1, "a"), (1, "b")], count=2).run(3)
    trial.sees = [(0, "a"), (0, "b")]
    for _ in range(60):
        trial.see("0", "1", RelativePoint.of([-9, 9], sigma=0.02), trial.time)
        assert trial.run(0.2).errors()[:, 0].max() < 1.5


def test_a_mistaken_identity_is_listed_and_pulls_nobody():
    trial = robots(SE2(), [(0, "a"), (1, 0), (2, 0)]).run(3)
    for _ in range(100):
        seen = RelativePose.of(SE2().between(trial.truth[1], trial.truth[0]), sigma=0.02)
        trial.see("1", "2", seen, trial.time)
        assert trial.run(0.2).errors()[:, 0].max() < 0.6
    assert front_ends(trial)["1"].rejected() == ["2"]
