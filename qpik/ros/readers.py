"""Finding the nodes that read the commands, and asking each for its parameters."""

from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from qpik.ros.controllers import PARAMETERS, check_controller
from qpik.ros.supervisor import Supervisor
from qpik.text import printable

# What ROS calls a node whose reader it has found before its name.
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"


class _Inquiry:
    """Asks one node. It asks for each parameter alone, since rclcpp gives none if one is undeclared."""

    def __init__(self, node: Any, reader: Any) -> None:
        self.name = f"{reader.node_namespace.rstrip('/')}/{reader.node_name}"
        self.topic_type = reader.topic_type
        self.client = node.create_client(GetParameters, f"{self.name}/get_parameters")
        self._answers: dict[str, Any] = {}

    def parameters(self) -> dict[str, Any] | None:
        """Return those that the node has, once it has answered."""
        if not self._answers and self.client.service_is_ready():
            for name in PARAMETERS:
                self._answers[name] = self.client.call_async(GetParameters.Request(names=[name]))
        if not self._answers or not all(each.done() for each in self._answers.values()):
            return None
        found = {name: answer.result().values for name, answer in self._answers.items()}
        return {name: parameter_value_to_python(values[0]) for name, values in found.items() if values}


class Readers:
    """Checks each controller that reads a topic, as it appears."""

    def __init__(self, node: Any, topic: str, supervisor: Supervisor) -> None:
        self.topic = topic
        self._node = node
        self._supervisor = supervisor
        self._inquiries: dict[bytes, _Inquiry] = {}
        self._checked: set[bytes] = set()

    @property
    def found(self) -> bool:
        return bool(self._inquiries or self._checked)

    @property
    def unanswered(self) -> list[str]:
        """The readers that have not given their parameters yet."""
        return [each.name for each in self._inquiries.values()]

    def check(self) -> None:
        """Go on with the inquiries, without waiting. Raise if a controller cannot take the commands."""
        readers = {
            bytes(each.endpoint_gid): each
            for each in self._node.get_subscriptions_info_by_topic(self.topic)
            if each.node_name != _UNKNOWN_NODE
        }
        for key in readers.keys() - self._checked - self._inquiries.keys():
            self._inquiries[key] = _Inquiry(self._node, readers[key])
        for key, inquiry in list(self._inquiries.items()):
            parameters = inquiry.parameters()
            if parameters is None and key in readers:
                continue
            self._node.destroy_client(self._inquiries.pop(key).client)
            self._checked.add(key)
            self._judge(inquiry, parameters or {})

    def _judge(self, inquiry: _Inquiry, parameters: dict[str, Any]) -> None:
        servo = self._supervisor.servo
        own = (self._supervisor.kind, servo.robot.joint_names, 1 / servo.dt)
        if warning := check_controller(inquiry.name, inquiry.topic_type, parameters, *own):
            self._node.get_logger().warning(printable(warning))
