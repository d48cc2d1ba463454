"""The Fast DDS profile that docs/wifi.md gives for Humble, on a network with no multicast."""

from test_deployment import CONFIG, IDS, site  # noqa: F401 - A fixture.

from grds_ros.bootstrap.availability import rclpy_version

OWN_PROCESS = True


def test_the_profile_alone_joins_the_machines(site):  # noqa: F811
    prefix = "FASTDDS" if rclpy_version() >= (9,) else "FASTRTPS"
    settings = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",  # As on Humble: ROS sets nothing.
        f"{prefix}_DEFAULT_PROFILES_FILE": str(CONFIG / "fastdds_peers.xml"),
    }
    for host in IDS:
        site.start("robot", host, settings)
    with site.observed() as fleet:
        statuses = fleet.watcher.statuses
        fleet.until("links", lambda: "robot1" in statuses and len(statuses["robot1"].peers) == 2)
    assert sorted(statuses["robot1"].peers) == ["base", "robot2"]
