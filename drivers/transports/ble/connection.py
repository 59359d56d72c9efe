"""The steps of one BLE connection, each with a time limit that bleak lacks."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from bleak import BleakClient
from bleak.exc import BleakCharacteristicNotFoundError

from emgd.drivers.profiles.links import BleLink, Command
from emgd.drivers.transports.ble.adapter import BLE_ERRORS, CALL_S
from emgd.drivers.transports.link_error import LinkError

_CONNECT_S = 15.0
_FAREWELL_S = 0.2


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
