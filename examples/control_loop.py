"""A 100 Hz control loop that drives a simulated gripper, and stops it on any fault.

One gesture closes the gripper and another opens it, as fast as the gesture is strong.
To try it with no hardware, run these in two terminals:

    python examples/control_loop.py --name demo
    emgd demo --name demo
"""

import argparse
import contextlib
import time

from emgd.daemon.client import Client, State

PERIOD_S = 0.01
WIDEST_MM = 80.0
TOP_SPEED_MM_S = 100.0


class SimulatedGripper:
    """Put your motor's driver here. Give it a timeout of its own, in case this program dies."""

    def __init__(self) -> None:
        self.opening_mm = WIDEST_MM / 2

    def drive(self, speed_mm_s: float) -> None:
        """Move for one period; a positive speed opens."""
        self.opening_mm = min(max(self.opening_mm + speed_mm_s * PERIOD_S, 0), WIDEST_MM)


def decide(state: State, closing: str, opening: str) -> tuple[float, str]:
    """The gripper's speed in mm/s, and the reason for it."""
    if not state.healthy:
        return 0.0, f"stopped ({state.fault})"
    if state.gesture == closing:
        return -TOP_SPEED_MM_S * state.strength, "closing"
    if state.gesture == opening:
        return TOP_SPEED_MM_S * state.strength, "opening"
    return 0.0, "holding"


def control(client: Client, gripper: SimulatedGripper, closing: str, opening: str) -> None:
    last_action, due_s = "", time.monotonic()
    try:
        while True:
            speed_mm_s, action = decide(client.state(), closing, opening)  # never blocks
            if action != last_action:
                print(f"{gripper.opening_mm:5.1f} mm  {action}", flush=True)
                last_action = action
            gripper.drive(speed_mm_s)
            # After a stall, go on from now: a burst of late commands would jerk the motor.
            due_s = max(due_s + PERIOD_S, time.monotonic())
            time.sleep(max(due_s - time.monotonic(), 0))
    finally:
        gripper.drive(0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Drive a simulated gripper from gestures.")
    parser.add_argument("--name", default="emgd", help="the daemon's name")
    parser.add_argument("--close", default="fist", metavar="GESTURE", help="default: fist")
    parser.add_argument("--open", default="open", metavar="GESTURE", help="default: open")
    options = parser.parse_args()
    with Client(options.name) as client, contextlib.suppress(KeyboardInterrupt):
        control(client, SimulatedGripper(), options.close, options.open)


if __name__ == "__main__":
    main()
