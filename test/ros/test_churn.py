"""An estimator outlives peers that come and go. `make fuzz` keeps that up for minutes."""

import os
import subprocess
import sys
import time

from std_msgs.msg import String

from grds_ros.config.names import peer_topic
from grds_ros.ros.transient import retire, transient_subscription
from grds_ros.ros.wire import best_effort

SECONDS = float(os.environ.get("GRDS_CHURN_SECONDS", 12))
ABSENT = [f"absent{number}" for number in range(8)]
IMPATIENT_ESTIMATOR = """
from grds_ros.ros.estimator import peer_topics
from grds_ros.ros.nodes.estimator import main
peer_topics.RENEW = 0.1  # It then renews its topics with each status, and not every 20 s.
main()
"""


def test_an_estimator_survives_churn_on_the_topics_of_absent_peers(bench):
    for peer in ABSENT:
        bench.sensor("a", peer, [1.0])
    bench.watch("a")
    arguments = ["--ros-args", "-r", "__ns:=/a", "-p", "anchor:=[0]"]
    hellos = []
    with subprocess.Popen([sys.executable, "-c", IMPATIENT_ESTIMATOR, *arguments]) as process:
        try:
            bench.until(lambda: "a" in bench.estimates)
            deadline = time.monotonic() + SECONDS
            while time.monotonic() < deadline and process.poll() is None:
                subscriptions = [
                    # Reliable ones do not match, which raises an event in the estimator.
                    transient_subscription(
                        bench.node, String, peer_topic("grds", peer, "hello"), hellos.append, qos
                    )
                    for peer in ABSENT
                    for qos in (1, best_effort(1))
                ]
                bench.session.spin(0.15)
                for subscription in subscriptions:
                    retire(bench.node, subscription)
            assert process.poll() is None
            del bench.estimates["a"]
            bench.until(lambda: "a" in bench.estimates)
        finally:
            process.kill()
    assert hellos
