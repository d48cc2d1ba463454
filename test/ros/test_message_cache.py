"""Building messages into the cache."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from grds_ros.bootstrap.availability import SetupError
from grds_ros.bootstrap.message_build import MessagePackage
from grds_ros.bootstrap.messages import cached_build


@pytest.fixture
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "Jo's cache"
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    return folder / "grds_ros"


def package(text):
    return MessagePackage("sample_msgs", {"Sample.msg": text}, ())


def test_two_at_once_build_once_and_a_change_builds_again(cache, capsys, monkeypatch):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(cached_build, [package("int32 count\n")] * 2)
    assert first == second and first.parent == cache
    assert capsys.readouterr().err.count("Building") == 1
    program = "from sample_msgs.msg import Sample; print(Sample(count=3).count)"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=first / "python") == b"3\n"

    monkeypatch.setenv("CXX", "absent-compiler")
    assert cached_build(package("int32 count\n")) == first
    with pytest.raises(SetupError, match=r"needs a C\+\+ compiler, and absent-compiler was not"):
        cached_build(package("int64 count\n"))


def test_failed_build_names_its_log_and_leaves_nothing_else(cache):
    with pytest.raises(SetupError, match="building the messages of sample_msgs failed") as failure:
        cached_build(package("int32 Bad-Name\n"))
    (log,) = cache.iterdir()
    assert str(log) in str(failure.value) and "Bad-Name" in log.read_text()


def test_unusable_cache_is_explained(cache):
    cache.parent.write_text("a file, not a folder")
    with pytest.raises(SetupError, match="XDG_CACHE_HOME"):
        cached_build(package("int32 count\n"))
