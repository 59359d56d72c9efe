"""Keeps two daemons off one BLE device, which BlueZ would let them share."""

import errno
import os
import socket
import sys
import zlib


class DeviceClaim:
    """An abstract socket named after the device: no file, and gone when its process dies."""

    def __init__(self) -> None:
        self._address = ""
        self._socket: socket.socket | None = None

    def take(self, address: str) -> bool:
        """Claim this device in place of any other. False if another process has it."""
        if address == self._address or sys.platform != "linux":
            return True
        bus = zlib.crc32(os.fsencode(os.environ.get("DBUS_SYSTEM_BUS_ADDRESS", "")))
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0emgd-ble-{bus:08x}-{address}")
        except OSError as error:
            claim.close()
            return error.errno != errno.EADDRINUSE
        self.release()
        self._address, self._socket = address, claim
        return True

    def release(self) -> None:
        """Let others have the device."""
        if self._socket:
            self._socket.close()
        self._address, self._socket = "", None
