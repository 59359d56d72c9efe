"""A plain rclpy subscriber: prints [topic, value] as JSON for a bridge's topics, until killed."""

import json
import sys

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import Joy
from std_msgs.msg import String


def health(message):
    (status,) = message.status
    facts = {pair.key: pair.value for pair in status.values}
    return {"level": ord(status.level), "message": status.message, **facts}


def subscribe(node, kind, topic, describe):
    def show(message):
        print(json.dumps([topic.rpartition("/")[2], describe(message)]), flush=True)

    node.create_subscription(kind, topic, show, 100)


if __name__ == "__main__":
    rclpy.init()
    node, namespace = rclpy.create_node("echo"), sys.argv[1]
    subscribe(node, String, f"{namespace}/events", lambda message: message.data)
    subscribe(node, Joy, f"{namespace}/joy", lambda joy: [list(joy.buttons), list(joy.axes)])
    subscribe(node, DiagnosticArray, "/diagnostics", health)
    rclpy.spin(node)
