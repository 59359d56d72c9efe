"""Finds, claims and connects to a BLE device. Each step has a time limit, which bleak lacks."""

import asyncio
import errno
import logging
import os
import socket
import sys
import zlib
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakCharacteristicNotFoundError,
    BleakDBusError,
    BleakError,
)
from bleak.exc import BleakBluetoothNotAvailableReason as Unavailable
from bleak.uuids import normalize_uuid_str

from emgd.drivers.profiles.profile import BleLink, Command
from emgd.drivers.source import LinkError

BLE_ERRORS: tuple[type[Exception], ...] = (BleakError, OSError, EOFError)
"""What bleak lets through when the device, BlueZ or the bus fails. A time-out is an OSError."""
if sys.platform == "linux":
    from dbus_fast.errors import DBusFastError

    BLE_ERRORS += (DBusFastError,)

CALL_S = 3.0
"""How long BlueZ may take to answer; bleak itself would wait for ever."""
_SCAN_S = 5.0
_FORBIDDEN = (
    "this user may not use Bluetooth. Join its group with `sudo usermod -aG bluetooth $USER` "
    "and log in again; on macOS, allow it under Privacy & Security"
)
_NO_SERVICE = (
    "the Bluetooth service (BlueZ) cannot be reached. Install the package bluez, and run "
    "`sudo systemctl start bluetooth`"
)

# bleak warns of what is reported here as a fault, and of a bluetoothctl that is not needed.
_BLEAK_LOG = logging.getLogger("bleak")
_BLEAK_LOG.setLevel(_BLEAK_LOG.level or logging.ERROR)
_CONNECT_S = 15.0
_FAREWELL_S = 0.2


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


def is_match(link: BleLink, name: str | None, service_uuids: Sequence[str]) -> bool:
    """Whether a device that advertises this is one of the profile's."""
    if link.name:
        return (name or "").lower().startswith(link.name.lower())
    return normalize_uuid_str(link.service) in service_uuids


async def find_device(
    link: BleLink | None, address: str | None, claim: DeviceClaim, must_advertise: bool = False
) -> BLEDevice:
    """Claim the first free device with this address or name, or else that fits the profile."""
    taken: list[str] = []

    def is_ours(device: BLEDevice, name: str | None, service_uuids: Sequence[str]) -> bool:
        if address:
            is_wanted = address.lower() in (device.address.lower(), (name or "").lower())
        else:
            is_wanted = link is not None and is_match(link, name, service_uuids)
        if is_wanted and not claim.take(device.address):
            taken.append(device.address)
            return False
        return is_wanted

    def is_advertised(device: BLEDevice, advertisement: AdvertisementData) -> bool:
        return is_ours(device, advertisement.local_name or device.name, advertisement.service_uuids)

    services = [normalize_uuid_str(link.service)] if link and not must_advertise else []
    try:
        async with asyncio.timeout(_SCAN_S + CALL_S):
            # A killed process leaves its link up, and a connected device does not advertise.
            adapter = await BleakAdapter.get()
            connected = await adapter.get_connected_devices(services) if services else []
            device = next((one for one in connected if is_ours(one, one.name, services)), None)
            if not (device or (taken and address)):
                device = await BleakScanner.find_device_by_filter(is_advertised, _SCAN_S)
    except BLE_ERRORS as error:
        raise explain_adapter(error) from error
    if device:
        return device
    if taken:
        raise LinkError(
            "busy", f"{taken[0]} is in use by another emgd. Stop that, or give another --address"
        )
    raise LinkError(
        "no-device",
        f"{address or 'the BLE device'} is not in range. Turn it on, and disconnect it from any "
        "phone; `emgd devices` lists what is near",
    )


def explain_adapter(error: Exception) -> LinkError:
    """Cause and cure of an error that came before any device was reached."""
    reason = error.reason if isinstance(error, BleakBluetoothNotAvailableError) else None
    bus_error = error.dbus_error.rpartition(".")[2] if isinstance(error, BleakDBusError) else None
    if reason is Unavailable.POWERED_OFF or bus_error == "NotReady":
        detail = (
            "Bluetooth is off. Turn it on with `rfkill unblock bluetooth; bluetoothctl power on`"
        )
    elif reason in (Unavailable.NO_BLUETOOTH, Unavailable.NO_BLE_CENTRAL_ROLE):
        detail = "there is no Bluetooth Low Energy adapter. Plug in one of version 4.2 or later"
    elif (
        (reason and reason.name.startswith("DENIED"))
        or bus_error in ("AccessDenied", "NotAuthorized")
        or isinstance(error, PermissionError)
    ):
        return LinkError("no-permission", _FORBIDDEN)
    elif bus_error == "InProgress":
        detail = "the adapter is stuck in a scan. Run `bluetoothctl power off`, then `power on`"
    else:
        detail = _NO_SERVICE
    return LinkError("no-bluetooth", detail)


@asynccontextmanager
async def connecting(client: BleakClient) -> AsyncIterator[None]:
    """Connect. A failure, also of the set-up within the block, is a ``LinkError``."""
    try:
        async with asyncio.timeout(_CONNECT_S):
            await client.connect()
            yield
    except BleakCharacteristicNotFoundError as error:
        raise LinkError(
            "no-frames",
            f"{client.address} has no characteristic {error.char_specifier}, so the profile does "
            f"not fit. `emgd devices {client.address}` lists those that it has",
        ) from error
    except BLE_ERRORS as error:
        raise LinkError(
            "no-device",
            f"cannot connect to {client.address} ({str(error) or 'no answer'}). "
            "Move it closer, or turn it off and on",
        ) from error


async def send_commands(client: BleakClient, link: BleLink, commands: Sequence[Command]) -> None:
    """Write each in turn, with a response where the device offers one."""
    for command in commands:
        if not (target := client.services.get_characteristic(link.write)):
            raise BleakCharacteristicNotFoundError(link.write)
        await client.write_gatt_char(target, command.data, "write" in target.properties)


async def disconnect(client: BleakClient, link: BleLink | None, is_urgent: bool) -> None:
    """Stop the device and let it go. Needed after a drop too, to close the link's D-Bus socket."""
    try:
        with suppress(*BLE_ERRORS):
            async with asyncio.timeout(_FAREWELL_S):
                if link and client.is_connected:
                    await send_commands(client, link, link.stop)
    finally:
        with suppress(*BLE_ERRORS):
            async with asyncio.timeout(_FAREWELL_S if is_urgent else CALL_S):
                await client.disconnect()
