"""Tells systemd how the daemon is doing (the sd_notify protocol)."""

import contextlib
import math
import os
import socket
import time

_PINGS_PER_TIMEOUT = 3


class Notifier:
    """Does nothing outside a ``Type=notify`` service. No call waits or raises."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._ping_interval_s = _watchdog_timeout_s() / _PINGS_PER_TIMEOUT
        self._next_ping_s = 0.0 if math.isfinite(self._ping_interval_s) else math.inf
        self._status: str | None = None

    def ready(self) -> None:
        """Start-up or a reload is over, whether or not the sensor is there or the reload worked."""
        self._send("READY=1")

    def status(self, text: str) -> None:
        """Set the line that ``systemctl status`` shows. An unchanged one is not sent again."""
        # A line break would let a name from a file start a command of its own.
        if text != self._status and self._send(f"STATUS={' '.join(text.split())}"):
            self._status = text

    def watchdog(self) -> None:
        """Call on every turn of the processing loop; a ping goes out only when one is due."""
        now_s = time.monotonic()
        if now_s >= self._next_ping_s and self._send("WATCHDOG=1"):
            self._next_ping_s = now_s + self._ping_interval_s

    def reloading(self) -> None:
        """A reload begins; follow it with ``ready``."""
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """Shutdown begins."""
        self._send("STOPPING=1")

    def _send(self, message: str) -> bool:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link,
            ):
                link.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
                return True
        return False


def _watchdog_timeout_s() -> float:
    """Infinite if no watchdog is set, or if it watches another process."""
    microseconds, own_pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if not microseconds.isdecimal() or os.environ.get("WATCHDOG_PID", own_pid) != own_pid:
        return math.inf
    return int(microseconds) / 1e6 or math.inf
