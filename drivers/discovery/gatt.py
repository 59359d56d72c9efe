"""Shows a BLE device's services and raw notifications, for someone who is writing its profile."""

import asyncio
import time

from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic

from emgd.drivers.discovery.dump import as_hex
from emgd.drivers.profiles.links import BleLink
from emgd.drivers.transports.ble.adapter import find_device
from emgd.drivers.transports.ble.claim import DeviceClaim
from emgd.drivers.transports.ble.connection import connecting, disconnect, send_commands


async def explore(address: str | None, link: BleLink | None, dump_s: float) -> list[str]:
    """Lines on the characteristics, and on all that they notify in ``dump_s`` once started."""
    claim, began_s = DeviceClaim(), time.monotonic()
    lines: list[str] = []

    def take(characteristic: BleakGATTCharacteristic, data: bytearray) -> None:
        origin = f"{time.monotonic() - began_s:7.3f} s  {characteristic.uuid[:8]}"
        lines.append(f"{origin}  {len(data):3} bytes  {as_hex(bytes(data))}")

    try:
        client = BleakClient(await find_device(link, address, claim))
        try:
            async with connecting(client):
                for service in client.services:
                    lines.append(f"service {service.uuid}")
                    for one in sorted(service.characteristics, key=lambda one: one.handle):
                        lines.append(f"  {one.uuid}  {', '.join(one.properties)}")
                        if dump_s and "notify" in one.properties:
                            await client.start_notify(one, take, bluez={"use_start_notify": True})
                if link and dump_s:
                    await send_commands(client, link, link.start)
            await asyncio.sleep(dump_s)
        finally:
            await disconnect(client, link, is_urgent=False)
    finally:
        claim.release()
    return lines
