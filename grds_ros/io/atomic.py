"""Write a file so that it is either whole or as it was."""

import contextlib
import os
import stat
from collections.abc import Callable, Iterator
from typing import BinaryIO

from grds_ros.errors import InputError
from grds_ros.io.text import PathLike


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace a file, keeping its permissions and any link to it. Text is written as UTF-8."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with replacing(path) as write:
        write(data)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Callable[[bytes], object]]:
    """Yield a function that writes. The file is replaced if the block ends with no error."""
    check_writable(path)
    try:
        with open(path, "ab") if _is_stream(path) else _temporary(os.path.realpath(path)) as file:
            yield file.write
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def check_writable(path: PathLike) -> None:
    """Raise InputError if `path` plainly cannot be written: worth knowing before long work."""
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"{path}: cannot write it: it is a folder")
    if not os.path.exists(path) and not os.path.isdir(folder):
        raise InputError(f"{path}: cannot write it: there is no folder {folder}")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise InputError(f"{path}: cannot write it: Permission denied")


def _is_stream(path: PathLike) -> bool:
    """Whether `path` is a pipe, a device or an open descriptor, none of which can be replaced."""
    descriptor = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))
    return descriptor or (os.path.exists(path) and not os.path.isfile(path))


@contextlib.contextmanager
def _temporary(target: str) -> Iterator[BinaryIO]:
    # In the same folder, since a rename is atomic only within one file system.
    temporary = os.path.join(os.path.dirname(target), f".grds-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())  # Or a power cut could leave the new name with no data.
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
