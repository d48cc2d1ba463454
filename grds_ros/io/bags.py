"""Read ROS 1 and ROS 2 bags as a stream of messages, with `rosbags` and without ROS."""

import heapq
import importlib
import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from grds_ros.errors import InputError
from grds_ros.io.text import PathLike

STORAGE = ".mcap", ".db3"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
"""How a zstd frame begins (RFC 8878). A CDR message begins with a zero byte."""

_ROS1_NAMES = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}
"""The first tf's message has the same one field as its successor."""

_MAGIC = {b"#ROSBAG": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3", ZSTD_MAGIC: ".zstd"}

Definitions = Callable[[str], Mapping[str, str]]
"""Given a type's name, the .msg text of it and of what it holds, but for ROS's standard types."""


class Recorded(NamedTuple):
    """One message. Its fields are those of rclpy's message, with numpy arrays for sequences."""

    time: float
    """When it was recorded, in seconds."""
    topic: str
    type_name: str
    """As ROS 2 writes it: nav_msgs/msg/Odometry."""
    message: Any


class Topic(NamedTuple):
    """A topic that has messages."""

    name: str
    type_name: str
    messages: int


class Bag:
    """A folder of rosbag2, one of its .mcap or .db3 files, or a ROS 1 .bag. Use it in `with`.

    `definitions` serves bags that do not describe their types, as .db3 files did not before Iron.
    Whatever is wrong with the file raises InputError.
    """

    def __init__(self, path: PathLike, definitions: Definitions = lambda name: {}) -> None:
        self.path = os.fspath(path)
        self.unreadable: Counter[str] = Counter()
        """By topic: how many messages were skipped, because they do not fit their type."""
        self._definitions = definitions
        self._stack = ExitStack()
        try:
            with self._errors():
                self.files = list(map(str, _files(Path(path))))
                self._readers = [self._open(Path(file)) for file in self.files]
        except BaseException:
            self._stack.close()
            raise
        counts: Counter[tuple[str, str]] = Counter()
        for each in (each for reader in self._readers for each in reader.connections):
            counts[_topic_of(each), _type_of(each)] += each.msgcount
        self.topics = [Topic(*key, count) for key, count in sorted(counts.items()) if count]
        filled = [reader for reader in self._readers if reader.message_count]
        self.start: float = min((reader.start_time for reader in filled), default=0) / 1e9
        self.end: float = max((reader.end_time for reader in filled), default=0) / 1e9

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[Topic] | None = None) -> Iterator[Recorded]:
        """Yield the messages of some topics, or of all, in order of time and one at a time."""
        wanted = {topic[:2] for topic in (self.topics if topics is None else topics)}
        streams = [self._read(reader, wanted) for reader in self._readers]
        return heapq.merge(*streams, key=lambda each: each.time)

    def _read(self, reader: Any, wanted: Collection[tuple[str, str]]) -> Iterator[Recorded]:
        chosen = [
            each for each in reader.connections if (_topic_of(each), _type_of(each)) in wanted
        ]
        if not chosen:
            return  # rosbags takes no connections to mean all.
        decoders: dict[str, _Decoder] = {}
        left = sum(each.msgcount for each in chosen)
        with self._errors():
            for each in chosen:
                if each.msgtype not in decoders:
                    decoders[each.msgtype] = _Decoder(each, self._definitions)
            for connection, nanoseconds, raw in reader.messages(chosen):
                left -= 1
                topic, message = _topic_of(connection), decoders[connection.msgtype](raw)
                if message is None:
                    self.unreadable[topic] += 1
                else:
                    yield Recorded(nanoseconds / 1e9, topic, _type_of(connection), message)
            if left > 0:  # Recorders write no checksums, so damage may only hide messages.
                raise EOFError(f"{left} messages of its index cannot be found")

    def _open(self, file: Path) -> Any:
        from rosbags import rosbag1, rosbag2

        kind = _kind(file)
        if kind == ".bag":
            return self._stack.enter_context(rosbag1.Reader(file))
        # rosbags goes by the suffix, and puts the path unescaped into an SQLite URI.
        if kind != file.suffix or kind == ".zstd" or re.search("[?#%]", str(file)):
            stand_in = Path(self._stack.enter_context(tempfile.TemporaryDirectory()), "bag")
            if kind == ".zstd":
                with _zstd().open(file) as packed, stand_in.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                return self._open(stand_in)
            target, file = file.resolve(), stand_in.with_suffix(kind)
            file.symlink_to(target)
        return self._stack.enter_context(rosbag2.Reader(file))

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Damage surfaces as an error of any of rosbags, SQLite, zstd, lz4 or struct."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except ModuleNotFoundError as error:
            raise InputError(f"reading a bag needs {error.name}: pip install rosbags") from None
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"{error.filename}: cannot read it: {error.strerror}") from None
        except Exception as error:
            cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise InputError(
                f"{self.path}: the bag is damaged or cut short ({cause}):"
                " `mcap recover`, `ros2 bag reindex` or `rosbag reindex` may mend it"
            ) from None


class _Decoder:
    """Turns the bytes of one type into messages, or into None if they do not fit it."""

    def __init__(self, connection: Any, definitions: Definitions) -> None:
        from rosbags.interfaces import ConnectionExtRosbag1
        from rosbags.serde import SerdeError

        self._misfit = SerdeError, IndexError
        self._ros1 = isinstance(connection.ext, ConnectionExtRosbag1)
        self._ways = [
            partial(
                store.deserialize_ros1 if self._ros1 else store.deserialize_cdr,
                typename=connection.msgtype,
            )
            for store in _stores(connection, definitions)
        ]

    def __call__(self, raw: bytes) -> Any:
        if not self._ros1 and raw[:4] == ZSTD_MAGIC:
            raw = _zstd().decompress(raw)
        for way in self._ways:
            try:
                message = way(raw)
            except self._misfit:
                continue
            if way is not self._ways[0]:
                self._ways.reverse()
            return message
        return None


def is_bag(path: PathLike) -> bool:
    """Return whether a path is a file, or a folder with a bag's files in it."""
    folder = Path(path)
    return not folder.is_dir() or (folder / "metadata.yaml").exists() or bool(_storage(folder))


def _storage(folder: Path) -> list[Path]:
    """Names that begin with a dot are what macOS leaves beside a file on a foreign disk."""
    names = (each for each in folder.iterdir() if not each.name.startswith("."))
    files = {each for each in names if each.name.removesuffix(".zstd").endswith((*STORAGE, ".bag"))}
    # `ros2 bag play` leaves an unpacked copy beside a compressed file.
    return sorted(each for each in files if each.with_suffix("") not in files)


def _files(path: Path) -> list[Path]:
    """A recorder that was killed leaves no metadata.yaml, so the files themselves are read."""
    if not path.is_dir() and path.name != "metadata.yaml":
        return [path]
    folder = path if path.is_dir() else path.parent
    files = _storage(folder)
    if (folder / "metadata.yaml").exists():
        text = (folder / "metadata.yaml").read_text(errors="replace")
        listed = {Path(name).name for name in re.findall(r"- +[\"']?(.+\.(?:mcap|db3))", text)}
        listed = {name.removeprefix("path: ").lstrip("\"'") for name in listed}
        by_name = {each.name.removesuffix(".zstd"): each for each in files}
        if (missing := listed - by_name.keys()) and len(files) < len(listed):
            raise InputError(f"metadata.yaml lists {min(missing)}, which is missing")
        if listed and not missing:
            files = [by_name[name] for name in sorted(listed)]
    if not files:
        raise InputError("there is no .mcap, .db3 or .bag file in this folder")
    return files


def _kind(file: Path) -> str:
    """Return the suffix that suits a file's first bytes."""
    with file.open("rb") as stream:
        head = stream.read(16)
    for magic, suffix in _MAGIC.items():
        if head.startswith(magic):
            return suffix
    raise InputError(
        f"{file.name} is {'no bag' if head else 'empty'}: expected an .mcap, a .db3 or a ROS 1 .bag"
    )


def _stores(connection: Any, definitions: Definitions) -> list[Any]:
    """Return the type stores to try: the bag's own definition if it has one, and else ours."""
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    name, text = connection.msgtype, connection.msgdef.data
    if text.strip():
        store, types = get_typestore(Stores.EMPTY), {}
        if connection.msgdef.format.name == "IDL":
            for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", text)):
                types.update(get_types_from_idl(part))
        else:
            types.update(get_types_from_msg(text, name))
        store.register(types)
        return [store]
    stores = _standard_stores()
    for store in stores:
        for part, written in definitions(name).items():
            if part not in store.types:
                store.register(get_types_from_msg(written, part))
    if name not in stores[0].types:
        raise InputError(f"it does not define {name}, the type of {connection.topic}")
    return list(stores)


@cache
def _standard_stores() -> tuple[Any, Any]:
    """sensor_msgs/Range gained a field after Humble: only a message's size tells which it is."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.LATEST), get_typestore(Stores.ROS2_HUMBLE)


def _zstd() -> Any:
    """Return the module that rosbags itself brings."""
    return importlib.import_module(
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    )


def _topic_of(connection: Any) -> str:
    """`rosbag record odom` writes the name as it was typed."""
    return "/" + str(connection.topic).lstrip("/")


def _type_of(connection: Any) -> str:
    return _ROS1_NAMES.get(connection.msgtype, str(connection.msgtype))
