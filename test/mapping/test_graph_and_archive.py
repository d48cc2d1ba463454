"""The map's solver against scipy's, and its keyframes in a file and on the radio."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.geometry.names import PLANE, SPACE
from grds_ros.mapping.archive import Archive
from grds_ros.mapping.atlas import Atlas
from grds_ros.mapping.graph import Graph
from grds_ros.mapping.merging import pose_row

VERSION_1 = Path(__file__).with_name("version1.map")
"""A few keyframes of a simulated drive. It is never written anew."""


@pytest.mark.parametrize("space", [PLANE, SPACE], ids=["se2", "se3"])
def test_the_graph_finds_the_least_squares_answer_and_its_covariance(space):
    rng, dim, sigma = np.random.default_rng(0), space.dim, 0.05
    truth = space.retract(space.identity(), rng.normal(size=(6, dim)))
    truth[0] = space.identity()
    edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4)]
    values = [
        space.retract(space.between(truth[i], truth[j]), sigma * rng.normal(size=dim))
        for i, j in edges
    ]
    graph = Graph(space)
    for pose in truth[1:]:
        graph.add_variable(pose, graph.errors[0])
    for k, ((i, j), value) in enumerate(zip(edges, values, strict=True)):
        row = pose_row(space, value, sigma**2 * np.eye(dim), of_self=bool(k % 2))
        graph.add_rows(row, *np.array([[j], [i]] if k % 2 else [[i], [j]]), np.zeros((1, 2)))
    for _ in range(8):
        graph.step()

    def residuals(steps):
        poses = np.vstack([truth[:1], space.retract(truth[1:], steps.reshape(-1, dim))])
        seen = [space.between(poses[i], poses[j]) for i, j in edges]
        return space.local(np.array(values), np.array(seen)).ravel() / sigma

    best = least_squares(residuals, np.zeros(5 * dim), xtol=1e-12, ftol=1e-12)
    assert space.local(truth[1:], graph.poses[1:]).ravel() == pytest.approx(best.x, abs=1e-5)
    sigmas = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert np.sqrt((graph.errors[1:] ** 2).mean(axis=2)).ravel() == pytest.approx(sigmas, rel=0.25)


def test_a_map_file_of_version_1_opens(tmp_path):
    (path := tmp_path / "r1.map").write_bytes(VERSION_1.read_bytes().replace(b"\n", b"\r\n"))
    atlas = Atlas(PLANE, {}, None)
    for keyframe in Archive(PLANE, 2, str(path), pytest.fail).keyframes:
        atlas.add(keyframe)
    while atlas.is_busy:
        atlas.update(whole=True)
    radius = 12 * 2 / (2 * np.pi) + 1.5
    place = atlas.describe(atlas.landmarks["t1"]).place
    assert place[:3] == pytest.approx([radius * 0.75**0.5, radius / 2, 1], abs=0.2)


def test_a_map_of_another_kind_is_set_aside(tmp_path):
    (path := tmp_path / "r1.map").write_bytes(VERSION_1.read_bytes())
    notes = []
    assert not Archive(SPACE, 2, str(path), notes.append).keyframes
    assert notes == [f"{path}: it is no se3 map of version 1; it is set aside as {path}.damaged-1"]
    assert Path(f"{path}.damaged-1").read_bytes() == VERSION_1.read_bytes()


@pytest.mark.parametrize(
    "change", [{"kind": [9]}, {"odometry": [0, float("nan"), 0]}, {"labels": 3}, {"number": -1}]
)
def test_a_damaged_keyframe_is_refused(change):
    archive, fields = Archive(PLANE, 2, "", print), json.loads(VERSION_1.read_text().split("\n")[1])
    with pytest.raises(InputError, match="no keyframe"):
        archive.hear(b"\1" + zlib.compress(json.dumps(fields | change).encode()), 0.0)
    archive.hear(b"\1" + zlib.compress(json.dumps(fields).encode()), 0.0)
    assert len(archive.keyframes) == 1


FLEET = "version: 1\nstate: se2\nnodes: {r1: {sighting_topics: ['seen/{peer}']}}\n"


def test_a_fleet_file_lists_landmarks_with_no_place_and_overrules_its_saved_ones(tmp_path):
    (tmp_path / "saved.yaml").write_text(
        "landmarks: {a: [1, 2], b: [3, 4]}\nlandmark_covariances: {a: [1,0,0,1], b: [1,0,0,1]}\n"
    )
    (path := tmp_path / "fleet.yaml").write_text(
        FLEET + "landmarks_file: saved.yaml\nlandmarks: {a:, b: [5, 6], 007:, x=y:}\n"
    )
    values = read_fleet(path).members["r1"].parameters
    assert values["landmarks"] == ["a=1.0,2.0", "b=5.0,6.0", "007", "x=y="]
    assert values["landmark_covariances"] == ["a=1.0,0.0,0.0,1.0"]
    assert [each.rpartition("=")[0] for each in values["sighting_topics"]] == [
        "a",
        "b",
        "007",
        "x=y",
    ]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("landmarks_file: none.yaml", ":4: .*there is no file"),
        ("landmarks_version: 3", ":4: .*up to version 2"),
        ("landmarks: {a:}\nlandmark_covariances: {a: [1,0,0,1]}", ":5: .*has a place"),
        ("landmarks: {a: [0,0]}\nlandmark_covariances: {a: [1,0,0]}", ":5: .*3 numbers, not 4"),
        ("landmarks: {a: [0,0]}\nlandmark_covariances: {a: [1,2,2,1]}", ":5: .*no covariance"),
    ],
)
def test_bad_landmarks_name_their_line(tmp_path, text, error):
    (path := tmp_path / "fleet.yaml").write_text(FLEET + text)
    with pytest.raises(InputError, match=error):
        read_fleet(path)
