"""The first fleets of `python -m benchmarks wiring`: one with each mistake, and some sound ones."""

import pytest

from trials.wiring import MISTAKES, Wiring, miswired


@pytest.mark.parametrize("seed", range(len(MISTAKES)), ids=MISTAKES)
def test_a_mistake_is_noticed_and_nobody_ends_confidently_wrong(seed):
    endings = miswired(seed).run().values()
    assert any(each.verdict.complaints for each in endings)
    assert not any(each.is_confidently_wrong for each in endings)


@pytest.mark.parametrize("seed", [*range(5), 63])  # The last starts from an outlier.
def test_a_sound_fleet_ends_healthy_and_right(seed):
    for ending in Wiring(seed).run().values():
        assert ending.verdict.healthy and not ending.is_confidently_wrong


@pytest.mark.parametrize(
    "seed",
    [69, 171, 144, 274],
    ids=["from an outlier", "with an open heading", "a cluster from an outlier", "and its root"],
)
def test_a_fleet_that_starts_wrong_is_not_healthy_until_it_is_right(seed):
    endings, wrong_seconds = Wiring(seed).run_watched()
    assert wrong_seconds == 0
    assert all(each.verdict.healthy and each.error < 0.3 for each in endings.values())


def test_followers_do_not_hold_a_robot_at_a_pose_that_fits_one_point_of_two():
    assert max(ending.error for ending in Wiring(131).run().values()) < 0.3
