"""Real estimators in the test's process, and a node that talks to them."""

import importlib

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter, parameter_value_to_python

from grds_ros.msg import Estimate, Reading

DEADLINE = 60


class Bench:
    """Sees nodes only as a user does: through topics and services."""

    def __init__(self, session):
        self.session = session
        self.node = session.add(Node, "bench")
        self.estimates = {}
        self.diagnostics = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._diagnosed, 100)

    def start(self, executable, namespace, **parameters):
        overrides = [Parameter(name, value=value) for name, value in parameters.items()]
        create = importlib.import_module(f"grds_ros.ros.nodes.{executable}").create
        return self.session.add(create, namespace=namespace, parameter_overrides=overrides)

    def estimator(self, name, **parameters):
        self.watch(name)
        return self.start("estimator", f"/{name}", **{"rate": 50, **parameters})

    def watch(self, name):
        def keep(estimate):
            self.estimates[name] = estimate

        self.node.create_subscription(Estimate, f"/{name}/estimate", keep, 10)

    def sensor(self, name, target, value, covariance=(), qos=10):
        """Publish one reading ten times a second, until the returned timer is cancelled."""
        publisher = self.node.create_publisher(Reading, f"/{name}/readings", qos)
        reading = Reading(
            target=target, value=list(map(float, value)), covariance=list(map(float, covariance))
        )
        return self.node.create_timer(0.1, lambda: publisher.publish(reading))

    def until(self, condition):
        assert self.session.spin(DEADLINE, until=condition), (self.estimates, self.diagnostics)

    def until_estimate(self, name, *value):
        def is_there():
            found = self.estimates[name].value if name in self.estimates else None
            return found and max(abs(a - b) for a, b in zip(found, value, strict=True)) < 1e-6

        self.until(is_there)

    def until_warned(self, name, text):
        self.until(lambda: text in self.diagnostics.get(name, {}).get("warning", ""))

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        return future.result()

    def get(self, node, name):
        request = GetParameters.Request(names=[name])
        (value,) = self.call(GetParameters, f"{node}/get_parameters", request).values
        return parameter_value_to_python(value)

    def set(self, node, **values):
        parameters = [Parameter(k, value=v).to_parameter_msg() for k, v in values.items()]
        request = SetParametersAtomically.Request(parameters=parameters)
        service = f"{node}/set_parameters_atomically"
        return self.call(SetParametersAtomically, service, request).result

    def _diagnosed(self, message):
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            warning = status.message if status.level != status.OK else ""
            self.diagnostics[status.hardware_id] = values | {"warning": warning}
