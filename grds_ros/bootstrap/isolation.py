"""A ROS graph of our own, on this machine alone."""

import errno
import os
import random
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from grds_ros.bootstrap.availability import SetupError, rclpy_version

# With the discovery range LOCALHOST, Fast DDS silently misses any process beyond this many.
DISCOVERY_LIMIT = 32

# Domain 0 is everyone's default. Above 100, a domain's ports meet Linux's ephemeral ones.
DOMAINS = range(1, 101)

# The ROS_DOMAIN_IDs that private domains now stand in for. The first is the user's.
_displaced: list[str | None] = []

_PROFILE = str(Path(__file__).with_name("loopback.xml"))
_SETTINGS = {
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    "SKIP_DEFAULT_XML_FILE": "1",  # Or a profile in the current folder would be read.
}
# Whatever could lead elsewhere: peers, servers, profiles, other middleware, a keystore.
_DROPPED = re.compile(
    "ROS_(DOMAIN_ID|STATIC_PEERS|DISCOVERY_SERVER|SUPER_CLIENT|LOCALHOST_ONLY)|ROS2_EASY_MODE"
    "|(ROS_SECURITY|RMW|FASTDDS|FASTRTPS|CYCLONEDDS|ZENOH)_.*"
)


@contextmanager
def private_domain() -> Iterator[int]:
    """Reserve an unused ROS domain on localhost, and yield its number.

    Meanwhile os.environ selects it, so new rclpy contexts and new processes join it.
    """
    reservation, domain = _reserve()
    saved = {name: value for name, value in os.environ.items() if _is_ours(name)}
    _displaced.append(saved.get("ROS_DOMAIN_ID"))
    try:
        _replace_settings(_settings(domain))
        yield domain
    finally:
        _replace_settings(saved)
        _displaced.pop()
        reservation.close()


@contextmanager
def no_shared_memory_files() -> Iterator[None]:
    """Unlink the segments that Fast DDS creates meanwhile, if we are in a private domain.

    It makes one for each context although no data goes through it there, and a killed process
    would leave it in /dev/shm for good.
    """
    if os.environ.get(_profile_variable()) != _PROFILE:
        yield
        return
    before = _mapped_segments()
    try:
        yield
    finally:
        for segment in _mapped_segments() - before:
            for file in (segment, f"{segment}_el"):
                Path(file).unlink(missing_ok=True)


def _settings(domain: int) -> dict[str, str]:
    settings = _SETTINGS | {"ROS_DOMAIN_ID": str(domain), _profile_variable(): _PROFILE}
    if rclpy_version() < (4,):
        # Humble has no discovery range. Later distributions warn of this older variable.
        settings["ROS_LOCALHOST_ONLY"] = "1"
    return settings


def _profile_variable() -> str:
    """Fast DDS 3 renamed it, and warns about the old name, which version 2 (up to Jazzy) needs."""
    renamed = rclpy_version() >= (9,)
    return f"{'FASTDDS' if renamed else 'FASTRTPS'}_DEFAULT_PROFILES_FILE"


def _mapped_segments() -> set[str]:
    with suppress(FileNotFoundError):
        maps = Path("/proc/self/maps").read_text(errors="replace")
        return set(re.findall(r"/dev/shm/fast(?:dds|rtps)_[0-9a-f]+$", maps, re.MULTILINE))
    return set()


def _is_ours(name: str) -> bool:
    return name in _SETTINGS or _DROPPED.fullmatch(name) is not None


def _replace_settings(settings: dict[str, str]) -> None:
    for name in list(filter(_is_ours, os.environ)):
        del os.environ[name]
    os.environ.update(settings)


def _reserve() -> tuple[socket.socket, int]:
    """Find a domain on whose ports nobody listens, and hold one that DDS never uses as the lock.

    RTPS gives domain d the ports from 7400 + 250 d: offset 0 for multicast discovery, and
    10 + 2 i for process i. A socket leaves no file behind, and works between users.
    """
    taken = {*_displaced, os.environ.get("ROS_DOMAIN_ID")}
    domains = [domain for domain in DOMAINS if str(domain) not in taken]
    for domain in random.SystemRandom().sample(domains, len(domains)):
        base = 7400 + 250 * domain
        reservation = _bind(base + 9)
        if reservation is None:
            continue
        if all(_is_free(base + offset) for offset in (0, *range(10, 10 + 2 * DISCOVERY_LIMIT, 2))):
            return reservation, domain
        reservation.close()
    raise SetupError(f"every ROS domain from {DOMAINS[0]} to {DOMAINS[-1]} is in use here")


def _is_free(port: int) -> bool:
    probe = _bind(port)
    if probe is not None:
        probe.close()
    return probe is not None


def _bind(port: int) -> socket.socket | None:
    """Return a socket that holds the port, or None if it is taken."""
    held = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        held.bind(("127.0.0.1", port))
    except OSError as error:
        held.close()
        if error.errno == errno.EADDRINUSE:
            return None
        raise SetupError(f"127.0.0.1: {error.strerror}; is the loopback interface up?") from error
    return held
