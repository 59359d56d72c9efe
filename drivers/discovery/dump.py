"""Shows a device's raw bytes or notifications, for someone who is writing its profile."""

import asyncio
import threading
import time
from collections.abc import Iterator

import numpy as np
from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.uuids import normalize_uuid_str

from emgd.drivers.errors import DriverError
from emgd.drivers.profiles.profile import BleLink, Profile, SerialLink
from emgd.drivers.transports.ble.connection import (
    DeviceClaim,
    connecting,
    disconnect,
    find_device,
    send_start_commands,
)
from emgd.drivers.transports.byte_stream import NoReplyError, listen, start_device, stop_device
from emgd.drivers.transports.serial.port import SerialPort

_MOST_BYTES = 1 << 20
_LONGEST_PACKET_BYTES = 1024
_FEWEST_PACKETS, _MOST_PACKETS = 8, 200
_ROW_BYTES, _SHOWN_ROWS = 16, 32


def dump_port(path: str, profile: Profile, baud: int | None, duration_s: float) -> Iterator[str]:
    """Start the device with the profile's commands, and describe what it sends."""
    link = profile.serial or SerialLink()
    with SerialPort(path, baud or link.bauds[0]) as port:
        port.await_boot()
        try:
            start_device(port, profile, link.start, threading.Event())
        except NoReplyError as error:
            yield f"# {error}"
        try:
            data = listen(port, duration_s, lambda heard: len(heard) > _MOST_BYTES)
        finally:
            stop_device(port, link.stop)
    if not data:
        raise DriverError(
            f"{path} sent nothing at {port.baud} baud. If it needs a start command, put that in a "
            "profile and give it as --device"
        )
    yield f"# {len(data)} bytes in {duration_s:g} s at {port.baud} baud"
    yield from describe_bytes(data)


def describe_bytes(data: bytes) -> Iterator[str]:
    """Rows of hex: one for each packet, if some byte comes back at even intervals."""
    if not (packets := _find_packets(data)):
        for at in range(0, min(len(data), _SHOWN_ROWS * _ROW_BYTES), _ROW_BYTES):
            row = data[at : at + _ROW_BYTES]
            yield f"{_as_hex(row):{3 * _ROW_BYTES}} {_as_text(row)}"
        return
    first, layout = packets
    yield f"# They repeat every {len(layout)} bytes. Those that never change:"
    yield f"# {' '.join(layout)}"
    for at in range(first, len(data) - len(layout) + 1, len(layout))[:_SHOWN_ROWS]:
        yield f"  {_as_hex(data[at : at + len(layout)])}"


def _as_hex(data: bytes) -> str:
    """As profiles spell bytes."""
    return data.hex(" ").upper()


def _as_text(data: bytes) -> str:
    """With a dot for each byte that is not printable."""
    return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)


def _find_packets(data: bytes) -> tuple[int, list[str]] | None:
    """Where a packet seems to begin, and each of its bytes: in hex if fixed, else ``??``."""
    values = np.frombuffer(data, np.uint8)
    if np.mean((values < 127) & ((values >= 32) | np.isin(values, [9, 10, 13]))) > 0.99:
        return None
    best_score, found = 0.0, None
    for size in range(2, min(_LONGEST_PACKET_BYTES, len(values) // _FEWEST_PACKETS) + 1):
        if found and size % len(found[1]) == 0:
            continue  # fewer and longer rows always look more alike
        # The last packets, since a banner may come first.
        n_bytes = size * min(len(values) // size * 3 // 4, _MOST_PACKETS)
        rows = values[-n_bytes:].reshape(-1, size)
        is_fixed = np.all(rows == rows[0], axis=0)
        # The high bytes of a quiet signal are fixed too, but small; sync bytes seldom are.
        is_sync = is_fixed & (rows[0] > 0x0F)
        score = is_sync.sum() / size
        if score > 1.3 * best_score and not is_fixed.all():
            start = int(np.argmax(is_sync & ~np.roll(is_sync, 1)))
            words = [f"{byte:02X}" for byte in rows[0]]
            layout = np.roll(np.where(is_fixed, words, "??"), -start).tolist()
            best_score, found = score, (len(values) - n_bytes + start, layout)
    return found


async def explore(
    address: str | None, link: BleLink | None, dump_s: float, adapter: str | None = None
) -> list[str]:
    """Lines on the characteristics, and on all that they notify in ``dump_s`` once started."""
    claim, began_s = DeviceClaim(), time.monotonic()
    lines: list[str] = []

    def take(characteristic: BleakGATTCharacteristic, data: bytearray) -> None:
        origin = f"{time.monotonic() - began_s:7.3f} s  {characteristic.uuid[:8]}"
        lines.append(f"{origin}  {len(data):3} bytes  {_as_hex(bytes(data))}")

    try:
        client = BleakClient(await find_device(link, address, adapter, claim))
        try:
            async with connecting(client):
                for service in client.services:
                    lines.append(f"service {service.uuid}")
                    for one in sorted(service.characteristics, key=lambda one: one.handle):
                        lines.append(f"  {one.uuid}  {', '.join(one.properties)}")
                        is_for_replies = (
                            link and link.has_replies and one.uuid == normalize_uuid_str(link.write)
                        )
                        if dump_s and "notify" in one.properties and not is_for_replies:
                            await client.start_notify(one, take, bluez={"use_start_notify": True})
                if link and dump_s:
                    await send_start_commands(client, link)
            await asyncio.sleep(dump_s)
        finally:
            await disconnect(client, link, is_urgent=False)
    finally:
        claim.release()
    return lines
