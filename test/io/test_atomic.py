"""A file that is written is either whole or as it was."""

import errno
import os

import pytest

from grds_ros.errors import InputError
from grds_ros.io.atomic import write_atomically


def test_permissions_and_links_are_kept(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    write_atomically(link, "new")
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o640)
    assert link.is_symlink()


def test_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="out: cannot write it: No space left"):
        write_atomically(path, "new")
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["out"])


def test_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(path, b"new")
        assert reader.read() == b"new"


def test_redirected_output_is_added_to(tmp_path):
    with open(tmp_path / "log", "ab", buffering=0) as log:
        log.write(b"1")
        write_atomically(f"/dev/fd/{log.fileno()}", "2")
        log.write(b"3")
    assert (tmp_path / "log").read_text() == "123"


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "it is a folder"), ("a/b", "there is no folder")]
)
def test_bad_places(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_atomically(tmp_path / name, "new")
