"""The scorer against the truth, on whole arrays and as a replay feeds it."""

import math
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from grds_ros.evaluation.score import Score, align, associate, score, sigma_of, total
from grds_ros.evaluation.track import Track

NAN = math.nan


def test_the_truth_is_interpolated_but_not_over_gaps_or_beyond_its_ends():
    truth = np.array([[time, time, 0] for time in (1.0, 2.0, 9.0)])
    found = associate(truth, np.array([0.0, 1.5, 5.0, 9.0, 10.0]))
    np.testing.assert_array_equal(found, [[NAN, NAN], [1.5, 0], [NAN, NAN], [9, 0], [NAN, NAN]])
    assert associate(np.array([[NAN, 3, 4]]), np.array([0.0, 1e9])).tolist() == [[3, 4], [3, 4]]
    assert np.isnan(associate(np.empty((0, 3)), np.ones(1))).all()


def test_every_metric_counts_only_what_the_truth_covers():
    errors = [0.2, 1.0, 1.0, 1.0, 50.0]  # Harmless, honest, unhealthy, misleading, not covered.
    sigmas, healthy = [0.01, 0.3, 0.1, 0.1, 0.1], [True, True, False, True, True]
    true = np.array([[0, 0]] * 4 + [[NAN, NAN]])
    found = score(np.outer(errors, [0.6, 0.8]), true, sigmas, healthy, period=0.5)
    assert (found.scored, found.healthy_share, found.misleading) == (4, 0.75, 0.5)
    assert (found.error, found.sigma) == pytest.approx(np.sqrt([3.04 / 4, 0.1101 / 4]))
    assert sigma_of(np.diag([9.0, 16.0, 100.0]), 2) == 5


def test_an_estimate_that_is_no_number_is_not_passed_over():
    found = score(np.full((1, 2), NAN), np.zeros((1, 2)), 1.0, period=0.1)
    assert math.isnan(found.error) and (found.scored, found.misleading) == (1, 0.1)


def test_scores_pool_by_their_estimates():
    positions, true = np.random.default_rng(0).normal(size=(2, 9, 3))
    parts = [score(positions[rows], true[rows], 0.2, period=1) for rows in np.split(np.r_[:9], [2])]
    assert total(parts) == pytest.approx(score(positions, true, 0.2, period=1))
    assert total([]) == Score() and math.isnan(Score().error)


@pytest.mark.parametrize("axes", [2, 3])
def test_the_fit_undoes_a_rigid_motion_and_a_mirror_only_if_asked(axes):
    true = np.random.default_rng(0).normal(size=(8, axes))
    turn = Rotation.from_rotvec([axes - 2, 0, 2]).as_matrix()[:axes, :axes]
    moved, partly = true @ turn + 7, np.vstack([np.full(axes, NAN), true[1:]])
    mirrored = moved * [-1, 1, 1][:axes]
    for found in align(moved, partly), align(moved, true, True), align(mirrored, true, True):
        assert found == pytest.approx(true)
    assert score(align(mirrored, true), true).error > 0.3
    assert score(align(2 * true, true), true).error > 0.3


@pytest.mark.parametrize("lead", [0.0, 1.0])
def test_a_stream_scores_as_its_arrays_do_in_bounded_memory(lead):
    rng, times = np.random.default_rng(0), np.arange(0.013, 2000, 0.1)
    known = np.arange(5, 1900, 0.25)
    truth = np.column_stack([known, rng.normal(size=(len(known), 2))])[known % 100 < 90]
    positions, streamed, told = rng.normal(size=(len(times), 2)), Track(2), Track(2, truth)
    coming = truth.tolist()[::-1]
    for time, position in zip(times.tolist(), positions.tolist(), strict=True):
        while coming and coming[-1][0] <= time + lead:
            stamp, *place = coming.pop()
            streamed.add_truth(stamp, place)
            streamed.add_truth(stamp, [NAN, NAN])  # Motion capture has lost it.
        for track in streamed, told:
            track.add(time, position, 0.5)
    expected = score(positions, associate(truth, times), 0.5)
    assert streamed.score() == pytest.approx(expected)
    assert told.score() == pytest.approx(expected) and 0 < expected.scored < len(times)
    assert len(pickle.dumps(streamed)) < positions.nbytes
