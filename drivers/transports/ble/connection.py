"""Finds, claims and connects to a BLE device. Each step has a time limit, which bleak lacks."""

import asyncio
import errno
import logging
import os
import re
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

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import BleLink, Command
from emgd.drivers.source import LinkError

BLE_ERRORS: tuple[type[Exception], ...] = (BleakError, OSError, EOFError)
"""What bleak lets through when the device, BlueZ or the bus fails. A time-out is an OSError."""
if sys.platform == "linux":
    from dbus_fast.errors import DBusFastError

    BLE_ERRORS += (DBusFastError,)

_IS_LINUX = sys.platform == "linux"
CALL_S = 3.0
"""How long BlueZ may take to answer; bleak itself would wait for ever."""
_SCAN_S = 5.0
_CONNECT_S = 15.0
_REPLY_S = 2.0
_KEPT_REPLIES = 64
_FAREWELL_S = 0.2
"""How long each of stopping and disconnecting may take when the daemon is stopping."""
_FORBIDDEN = (
    "this user may not use Bluetooth. Join its group with `sudo usermod -aG bluetooth $USER` "
    "and log in again; on macOS, allow it under Privacy & Security"
)
_LIST_ADAPTERS = "`ls /sys/class/bluetooth` lists the adapters"
_NO_SERVICE = (
    "the Bluetooth service (BlueZ) cannot be reached. Install the package bluez, and run "
    "`sudo systemctl start bluetooth`"
)

# bleak warns of what is reported here as a fault, and of a bluetoothctl that is not needed.
_BLEAK_LOG = logging.getLogger("bleak")
_BLEAK_LOG.setLevel(_BLEAK_LOG.level or logging.ERROR)


class DeviceClaim:
    """Keeps two daemons off one device, which BlueZ would let them share.

    It is an abstract socket named after the device, so it ends with its process. Linux only.
    """

    def __init__(self) -> None:
        self._address = ""
        self._socket: socket.socket | None = None

    def take(self, address: str) -> bool:
        """Claim this device in place of any other. False if another process has it."""
        if address == self._address or not _IS_LINUX:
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


def check_adapter(adapter: str | None) -> None:
    """Refuse a value of ``--adapter`` that cannot name one."""
    if adapter is not None and not _IS_LINUX:
        raise DriverError("--adapter is for Linux; this system chooses by itself. Leave it out")
    if adapter is not None and not re.fullmatch("hci[0-9]+", adapter):
        raise DriverError(f"--adapter takes a name such as hci1, not {adapter!r}. {_LIST_ADAPTERS}")


async def find_device(
    link: BleLink | None,
    address: str | None,
    adapter: str | None,
    claim: DeviceClaim,
    must_advertise: bool = False,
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
            radio = await BleakAdapter.get(bluez={"adapter": adapter} if adapter else {})
            connected = await radio.get_connected_devices(services) if services else []
            device = next((one for one in connected if is_ours(one, one.name, services)), None)
            if not (device or (taken and address)):
                device = await BleakScanner.find_device_by_filter(
                    is_advertised, _SCAN_S, bluez={"adapter": adapter} if adapter else {}
                )
    except BLE_ERRORS as error:
        raise explain_adapter(error, adapter) from error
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


def explain_adapter(error: Exception, adapter: str | None) -> LinkError:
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
    elif adapter and f"adapter '{adapter}' not found" in str(error):  # bleak has no type for it
        detail = f"there is no Bluetooth adapter {adapter}. Plug it in. {_LIST_ADAPTERS}"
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


async def send_start_commands(client: BleakClient, link: BleLink) -> None:
    """Write each in turn, and await its reply if it has one."""
    replies: asyncio.Queue[bytearray] = asyncio.Queue(_KEPT_REPLIES)

    def take_reply(_: object, reply: bytearray) -> None:
        with suppress(asyncio.QueueFull):
            replies.put_nowait(reply)

    if link.has_replies:
        await client.start_notify(link.write, take_reply, bluez={"use_start_notify": True})
    for command in link.start:
        await _write(client, link, command)
        reply = bytearray()
        try:
            async with asyncio.timeout(_REPLY_S):
                while not reply.startswith(command.good_reply):
                    reply = await replies.get()
        except TimeoutError:
            answer = reply.hex(" ").upper()
            what = f"answers {command} with {answer}" if reply else f"does not answer {command}"
            raise LinkError(
                "no-frames" if reply else "no-data",
                f"{client.address} {what}. Turn it off and on, and check that this model takes "
                "the profile's start commands",
            ) from None


async def _write(client: BleakClient, link: BleLink, command: Command) -> None:
    if not (target := client.services.get_characteristic(link.write)):
        raise BleakCharacteristicNotFoundError(link.write)
    await client.write_gatt_char(target, command.data, response="write" in target.properties)


async def disconnect(client: BleakClient, link: BleLink | None, is_urgent: bool) -> None:
    """Stop the device and let it go. Needed after a drop too, to close the link's D-Bus socket."""
    try:
        with suppress(*BLE_ERRORS):
            async with asyncio.timeout(_FAREWELL_S):
                if link and client.is_connected:
                    for command in link.stop:
                        await _write(client, link, command)
    finally:
        with suppress(*BLE_ERRORS):
            async with asyncio.timeout(_FAREWELL_S if is_urgent else CALL_S):
                await client.disconnect()
