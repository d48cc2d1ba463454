"""Every form of a bag gives the same messages, and a damaged one a clear error."""

import shutil
import sqlite3
import tracemalloc

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from synthetic_bags import START, drive, header, new, numbers, recorded, write_bag

from grds_ros.errors import InputError
from grds_ros.sim.replay import open_bag

MESSAGES = drive(duration=1.0)
FORMS = [
    *(("mcap", each) for each in (None, "file", "message", "storage")),
    *(("sqlite3", each) for each in (None, "file", "message")),
    *(("ros1", each) for each in (None, "bz2", "lz4")),
]


def summary(messages):
    def pose_of(message):
        return getattr(message.pose, "pose", message.pose)

    return sorted(
        (round(time, 5), topic, kind, message.header.stamp.nanosec, *numbers(pose_of(message)))
        for time, topic, kind, message in messages
    )


def read(path):
    with open_bag(path) as bag:
        return list(bag.messages())


def storage_of(folder):
    return next(each for each in folder.iterdir() if each.name != "metadata.yaml")


def forget_definitions(folder):
    """As rosbag2 wrote before Iron."""
    with sqlite3.connect(storage_of(folder)) as database:
        database.execute("DELETE FROM message_definitions")
    database.close()
    return folder


@pytest.mark.parametrize("storage, compression", FORMS)
def test_every_form_gives_the_same_messages_in_order(tmp_path, storage, compression):
    path = write_bag(tmp_path / "bag", MESSAGES, storage, compression).rename(tmp_path / "50% #1?")
    ways = [path] if storage == "ros1" else [path, storage_of(path), path / "metadata.yaml"]
    for way in ways:
        messages = read(way)
        assert summary(messages) == summary(MESSAGES)
        assert np.all(np.diff([each.time for each in messages]) >= 0)


def test_a_split_bag_with_no_metadata_is_read_in_order_of_time(tmp_path):
    (tmp_path / "all").mkdir()
    for name, part in ("bag_10.mcap", MESSAGES[50:]), ("bag_9.mcap", MESSAGES[:50]):
        shutil.move(storage_of(write_bag(tmp_path / name, part)), tmp_path / "all" / name)
    messages = read(tmp_path / "all")
    assert summary(messages) == summary(MESSAGES)
    assert np.all(np.diff([each.time for each in messages]) >= 0)


@pytest.mark.parametrize("release", ["ROS2_HUMBLE", "ROS2_JAZZY"])
def test_a_range_with_no_definition_is_read_with_or_without_its_variance(tmp_path, release):
    store = get_typestore(Stores[release])
    message = recorded(START, "/r", new("sensor_msgs/msg/Range", store, range=2.5))
    (found,) = read(
        forget_definitions(write_bag(tmp_path / "b", [message], "sqlite3", store=store))
    )
    assert found.message.range == 2.5
    assert hasattr(found.message, "variance") == (release == "ROS2_JAZZY")


def test_our_own_messages_need_no_definition(tmp_path):
    sent = new("grds_ros/msg/RangeBearing", header=header(START, "eye"), target="door", range=2.0)
    (found,) = read(
        forget_definitions(write_bag(tmp_path / "b", [recorded(START, "/r", sent)], "sqlite3"))
    )
    assert (found.message.target, found.message.range) == ("door", 2.0)


def test_a_message_that_does_not_fit_its_type_is_counted_and_loses_no_other(tmp_path):
    folder = write_bag(tmp_path / "b", MESSAGES, "sqlite3")
    with sqlite3.connect(storage_of(folder)) as database:
        database.execute("UPDATE messages SET data = substr(data, 1, 30) WHERE id = 1")
    database.close()
    with open_bag(folder) as bag:
        assert summary(bag.messages()) == summary(MESSAGES[1:])
        assert bag.unreadable == {MESSAGES[0].topic: 1}


@pytest.mark.parametrize("storage, compression", [*FORMS[:2], FORMS[4], FORMS[7], FORMS[9]])
@pytest.mark.parametrize("share", [0.0, 0.02, 0.6])
def test_a_bag_that_was_cut_short_is_named(tmp_path, storage, compression, share):
    path = write_bag(tmp_path / "broken", MESSAGES, storage, compression)
    file = path if storage == "ros1" else storage_of(path)
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(InputError, match=r"broken.*(damaged or cut short|is empty|is no bag)"):
        read(path)


def test_damage_in_the_middle_or_a_missing_file_loses_nothing_in_silence(tmp_path):
    folder = write_bag(tmp_path / "b", MESSAGES, "mcap", "storage")
    file = storage_of(folder)
    whole, refused = file.read_bytes(), 0
    for start in range(100, len(whole) - 200, len(whole) // 12):
        file.write_bytes(whole[:start] + bytes(150) + whole[start + 150 :])
        try:
            with open_bag(folder) as bag:
                assert len(list(bag.messages())) + bag.unreadable.total() == len(MESSAGES)
        except InputError:
            refused += 1
    assert refused > 3
    file.unlink()
    with pytest.raises(InputError, match=f"lists {file.name}, which is missing"):
        read(folder)
    with pytest.raises(InputError, match="nowhere.*No such file"):
        read(tmp_path / "nowhere")


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_longer_bag_takes_no_more_memory(tmp_path, storage):
    peaks = []
    for count in 200, 800:  # 3 and 13 of an mcap's chunks.
        text = new("std_msgs/msg/String", data="x" * 16000)
        messages = [recorded(START + k, "/text", text) for k in range(count)]
        path = write_bag(tmp_path / str(count), messages, storage)
        tracemalloc.start()
        with open_bag(path) as bag:
            assert sum(1 for _ in bag.messages()) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 1e6
