"""Compile one package of ROS messages with CMake, with nothing sourced."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from grds_ros.bootstrap.availability import SetupError, ros_prefix

RECIPES = Path(__file__).parent / "cmake"

_MANIFEST = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Generated messages</description>
  <maintainer email="nobody@localhost.invalid">grds_ros</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""


@dataclass(frozen=True)
class MessagePackage:
    """`messages` maps file names, such as Reading.msg, to their text."""

    name: str
    messages: Mapping[str, str]
    dependencies: tuple[str, ...]


def check_tools() -> None:
    """Raise SetupError if the build would fail for lack of a tool."""
    path = _environment()["PATH"]
    need = "building the ROS messages needs"
    for variable, default, language in (("CXX", "c++", "C++"), ("CC", "cc", "C")):
        compiler = (os.environ.get(variable, "").split() or [default])[0]
        if not shutil.which(compiler, path=path):
            raise SetupError(
                f"{need} a {language} compiler, and {compiler} was not found "
                "(Debian, Ubuntu: apt install g++)"
            )
    if not shutil.which("cmake", path=path):
        raise SetupError(f"{need} cmake, which was not found (pip install cmake)")
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        raise SetupError(f"{need} Python's headers (Debian, Ubuntu: apt install python3-dev)")


def build(package: MessagePackage, work: Path, log: IO[str]) -> Path:
    """Build in the new folder `work`. Return the prefix in it, which can be moved.

    It has the libraries in lib/ and the Python package in python/. The tools write to `log`.
    """
    source, tree, prefix = work / "source", work / "build", work / "prefix"
    _write_source(package, source)
    environment = _environment()
    options = {
        "PACKAGE": package.name,
        "DEPENDENCIES": ";".join(package.dependencies),
        "CMAKE_LIBRARY_OUTPUT_DIRECTORY": prefix / "lib",
        "Python3_EXECUTABLE": sys.executable,
        "PYTHON_EXECUTABLE": sys.executable,  # Humble's generators read this one.
    }
    configure = ["-S", str(source), "-B", str(tree), *(f"-D{k}={v}" for k, v in options.items())]
    if shutil.which("ninja", path=environment["PATH"]):
        configure.append("-GNinja")
    # Each compiler takes memory, and so few files gain little from more than eight.
    make = ["--build", str(tree), "--target", "for_python", "-j", str(min(os.cpu_count() or 1, 8))]
    for arguments in (configure, make):
        if _run(["cmake", *arguments], environment, log) != 0:
            raise SetupError(f"{log.name}: building the messages of {package.name} failed")
    (tree / "rosidl_generator_py").rename(prefix / "python")
    return prefix


def _write_source(package: MessagePackage, source: Path) -> None:
    (source / "msg").mkdir(parents=True)
    for name, text in package.messages.items():
        (source / "msg" / name).write_text(text, encoding="utf-8")
    (source / "package.xml").write_text(_MANIFEST.format(name=package.name))
    shutil.copy(RECIPES / "messages.cmake", source / "CMakeLists.txt")
    shutil.copy(RECIPES / "wheel_includes.cmake", source)


def _environment() -> dict[str, str]:
    """Return our environment, as if Python's and ROS's had been sourced."""
    environment = dict(os.environ)
    first = {
        "PATH": Path(sys.executable).parent,
        "AMENT_PREFIX_PATH": ros_prefix(),
        "CMAKE_PREFIX_PATH": ros_prefix(),
    }
    for name, folder in first.items():
        environment[name] = os.pathsep.join(filter(None, [str(folder), environment.get(name)]))
    for name in ("MAKEFLAGS", "DESTDIR"):  # They belong to whatever build started us.
        environment.pop(name, None)
    return environment


def _run(command: list[str], environment: dict[str, str], log: IO[str]) -> int:
    """Run a command to its end. If we are interrupted, end it and all that it started."""
    with subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        start_new_session=True,
    ) as process:
        try:
            return process.wait()
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)
