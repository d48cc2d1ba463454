"""What the tests of the released surface share."""

import json
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FROZEN = Path(__file__).parent / "frozen"
RELEASES = "1e8ebce", "f279951"


def recorded(release, name):
    return json.loads((FROZEN / release / f"{name}.json").read_text())


def entries(name, *keys):
    """Return pytest's parameters (key, value) for the entries of one mapping in all releases."""
    return [
        pytest.param(key, value, id=f"{release}-{key}")
        for release in RELEASES
        for key, value in reduce(getitem, keys, recorded(release, name)).items()
    ]


def copy_files(folder):
    """Put all releases' inputs and fleet files side by side. No two may share a name."""
    for file in [*FROZEN.glob("*/inputs/*"), *FROZEN.glob("*/config/*")]:
        assert not (folder / file.name).exists(), file
        (shutil.copytree if file.is_dir() else shutil.copy)(file, folder / file.name)


def assert_keeps(now, then, values=(), path="", tolerance=1e-5):
    """Assert that `now` has every key of `then`, at any depth, and the same types.

    Under a key that is in `values`, the values and the lists' lengths must agree too.
    """
    exact = not set(path.split("/")).isdisjoint(values)
    if isinstance(then, dict):
        assert isinstance(now, dict) and then.keys() <= now.keys(), path
        for key in then:
            assert_keeps(now[key], then[key], values, f"{path}/{key}", tolerance)
    elif isinstance(then, list):
        assert isinstance(now, list) and (not exact or len(now) == len(then)), path
        for item, old in zip(now, then, strict=False):
            assert_keeps(item, old, values, path, tolerance)
    elif exact:
        assert now == (pytest.approx(then, abs=tolerance) if type(then) is float else then), (
            path,
            now,
            then,
        )
    elif now is not None and then is not None:
        assert type(now) is type(then) or {type(now), type(then)} == {int, float}, path
