"""The ROS 2 target, through the user's own rclpy."""

import math
import re
import sys
import time

from emgd.daemon.errors import UsageError
from emgd.daemon.tools.bridge.control_map import ControlMap
from emgd.daemon.tools.bridge.targets import Output, Target
from emgd.daemon.wording import printable

_DIAGNOSTICS_S = 1.0
"""The usual period of ``/diagnostics``. A change is published at once."""
_QUEUE_DEPTH = 10


def ros_name(name: str) -> str:
    """A daemon's name as ROS takes it: letters, digits and single ``_``, with a letter first."""
    token = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return token if token[:1].isalpha() else f"emgd_{token}"


class RosTarget(Target):
    """The node ``/NAME/bridge``. It only publishes, and so needs no executor."""

    def __init__(self, name: str) -> None:
        try:
            import rclpy
            from diagnostic_msgs import msg as diagnostics
            from rclpy.signals import SignalHandlerOptions
            from sensor_msgs.msg import Joy
            from std_msgs.msg import String
        except ImportError as error:
            raise UsageError(
                f"--to ros2 needs rclpy, std_msgs, sensor_msgs and diagnostic_msgs "
                f"({str(error).splitlines()[0]}). Install ROS 2 (ros-DISTRO-ros-base) and run: "
                "source /opt/ros/DISTRO/setup.bash. emgd must be installed with the Python of that "
                "ROS, in a venv made with --system-site-packages; this is Python "
                f"{sys.version_info.major}.{sys.version_info.minor}"
            ) from error
        self._name, self._diagnostics, self._joy, self._string = name, diagnostics, Joy, String
        self._context = rclpy.Context()
        try:
            # rclpy's own handlers would shut it down before the last action has ended.
            rclpy.init(
                args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO
            )
            self._node = rclpy.create_node(
                "bridge",
                context=self._context,
                namespace=ros_name(name),
                start_parameter_services=False,
            )
        except RuntimeError as error:
            raise UsageError(
                f"--to ros2: ROS 2 does not start ({error}). Check that `ros2 topic list` works "
                "in this shell"
            ) from error
        publish = self._node.create_publisher
        self._event_topic = publish(String, "events", _QUEUE_DEPTH)
        self._joy_topic = publish(Joy, "joy", _QUEUE_DEPTH)
        self._health_topic = publish(diagnostics.DiagnosticArray, "/diagnostics", _QUEUE_DEPTH)
        self._buttons: list[str] = []
        self._health_s = -math.inf

    def adopt(self, fitted: ControlMap) -> ControlMap:
        self._buttons, self._health_s = fitted.actions, -math.inf
        return fitted

    def send(self, output: Output) -> None:
        for marker in output.markers:
            self._event_topic.publish(self._string(data=marker))
        buttons = [int(action == output.action) for action in self._buttons]
        joy = self._joy(axes=list(output.axes.values()), buttons=buttons)
        joy.header.stamp = self._node.get_clock().now().to_msg()
        self._joy_topic.publish(joy)
        is_news = any(kind not in ("start", "end") for kind, _ in output.changes)
        if is_news or time.monotonic() - self._health_s >= _DIAGNOSTICS_S:
            self._health_s = time.monotonic()
            self._publish_health(output, joy.header)

    def close(self) -> None:
        from rclpy.duration import Duration

        for topic in (self._event_topic, self._joy_topic, self._health_topic):
            topic.wait_for_all_acked(Duration(seconds=0.5))
        self._node.destroy_node()
        self._context.try_shutdown()

    def _publish_health(self, output: Output, header: object) -> None:
        messages, state = self._diagnostics, output.state
        status = messages.DiagnosticStatus(name=f"emgd: {self._name}", hardware_id=self._name)
        if state.fault:
            status.level, status.message = status.ERROR, printable(f"{state.fault}: {state.detail}")
        else:
            status.level, status.message = status.OK, "locked" if state.locked else "ready"
        facts = {
            "buttons": ", ".join(self._buttons),
            "axes": ", ".join(output.axes),
            "mode": output.mode or "",
        }
        status.values = [messages.KeyValue(key=k, value=printable(v)) for k, v in facts.items()]
        self._health_topic.publish(messages.DiagnosticArray(header=header, status=[status]))
