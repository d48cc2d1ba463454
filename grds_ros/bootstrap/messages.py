"""Make `grds_ros.msg` and `tf2_msgs.msg` importable.

A colcon workspace has both. Elsewhere they are compiled on first use into the user's cache.
"""

import ctypes
import fcntl
import functools
import hashlib
import os
import shutil
import sys
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

import grds_ros
from grds_ros.bootstrap.availability import SetupError, rclpy_version, ros_prefix, why_no_ros
from grds_ros.bootstrap.message_build import RECIPES, MessagePackage, build, check_tools
from grds_ros.bootstrap.share import share_folder

# No wheel has tf2_msgs. A type of the same name and fields is the same type on the wire.
_TF2_MSGS = MessagePackage(
    "tf2_msgs",
    {"TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n"},
    ("geometry_msgs",),
)


@functools.cache
def provide_messages() -> None:
    """Build whatever is missing, and put it on the import path. Raise SetupError if that fails."""
    if reason := why_no_ros():
        raise SetupError(reason)
    if not any(Path(folder, "msg", "__init__.py").is_file() for folder in grds_ros.__path__):
        grds_ros.__path__.insert(0, str(_load(_own_messages()) / "grds_ros"))
    if find_spec("tf2_msgs") is None:
        _import_package(_load(_TF2_MSGS) / "tf2_msgs")


def cached_build(package: MessagePackage) -> Path:
    """Return the package's prefix in the cache, building it if no process has yet."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "grds_ros"
    prefix = cache / f"{package.name}-{_fingerprint(package)}"
    if prefix.is_dir():
        return prefix
    check_tools()
    try:
        cache.mkdir(parents=True, exist_ok=True)
        _build_once(package, prefix)
    except OSError as error:
        raise SetupError(
            f"{cache}: cannot build the ROS messages here: {error.strerror} "
            "(XDG_CACHE_HOME names another place)"
        ) from error
    return prefix


def _build_once(package: MessagePackage, prefix: Path) -> None:
    """The prefix appears whole or not at all.

    The log is also the lock. The tools inherit it, so it is held until they have ended even if
    this process is killed.
    """
    with prefix.with_suffix(".log").open("a") as log:
        fcntl.flock(log, fcntl.LOCK_EX)
        if prefix.is_dir():
            return
        print(f"Building the ROS messages of {package.name}, once...", file=sys.stderr, flush=True)
        log.truncate(0)
        work = prefix.with_suffix(".work")
        shutil.rmtree(work, ignore_errors=True)
        try:
            build(package, work, log).rename(prefix)
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _own_messages() -> MessagePackage:
    files = sorted(share_folder("msg").glob("*.msg"))
    messages = {file.name: file.read_text(encoding="utf-8") for file in files}
    return MessagePackage("grds_ros", messages, ("builtin_interfaces", "std_msgs"))


def _fingerprint(package: MessagePackage) -> str:
    """Return a hash of all that the build depends on."""
    import numpy  # Not at the top: importers of this module may still have to configure BLAS.

    ros = (str(ros_prefix().resolve()), rclpy_version())
    recipes = [file.read_bytes() for file in sorted(RECIPES.glob("*.cmake"))]
    facts = (package, ros, sys.version, numpy.__version__, recipes)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _load(package: MessagePackage) -> Path:
    """Return the folder that holds the Python package.

    ROS opens type support libraries by bare name. Once loaded, they are found by that name with
    no LD_LIBRARY_PATH, which a running process cannot change.
    """
    prefix = cached_build(package)
    for library in sorted((prefix / "lib").glob("*__rosidl_typesupport_*_c.so")):
        ctypes.CDLL(str(library))
    return prefix / "python"


def _import_package(folder: Path) -> None:
    """Leave sys.path alone: a child that inherited it would skip loading the libraries."""
    spec = spec_from_file_location(folder.name, folder / "__init__.py")
    assert spec is not None
    sys.modules[folder.name] = module_from_spec(spec)  # The generated __init__.py is empty.
