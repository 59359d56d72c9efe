"""Lists the serial ports, BLE devices and LSL streams within reach, without connecting to any."""

import asyncio
import os

from bleak import BleakScanner
from msgspec import Struct
from serial.tools.list_ports import comports

from emgd.drivers.errors import DriverError
from emgd.drivers.open import MYO_DONGLE
from emgd.drivers.profiles.load import builtin_profiles
from emgd.drivers.transports.ble.connection import BLE_ERRORS, CALL_S, explain_adapter, is_match
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.drivers.transports.serial.port import stable_links

_MYO_DONGLE_ID = (0x2458, 0x0001)


class SeenPort(Struct):
    """``path`` is one that survives replugging, if there is such."""

    path: str
    description: str


class SeenBleDevice(Struct):
    """``profile`` is the built-in one that it advertises, if any."""

    address: str
    name: str
    rssi_dbm: int
    profile: str


class SeenStream(Struct):
    """``rate_hz`` is 0 if irregular."""

    name: str
    type: str
    n_channels: int
    rate_hz: float
    host: str


def list_ports() -> list[SeenPort]:
    """The serial ports."""
    ports = []
    for port in sorted(comports()):
        description = "" if port.description == "n/a" else port.description
        if (port.vid, port.pid) == _MYO_DONGLE_ID:
            description = MYO_DONGLE
        ports.append(SeenPort(str(next(iter(stable_links(port.device)), port.device)), description))
    return ports


def refuse_myo_dongle(path: str) -> None:
    """The dongle speaks BGAPI, so probing it as a board would only find it silent."""
    for port in list_ports():
        if port.description == MYO_DONGLE and os.path.realpath(port.path) == os.path.realpath(path):
            raise DriverError(f"{path} is a Myo's dongle. {MYO_DONGLE}")


def list_ble_devices(scan_s: float, adapter: str | None) -> list[SeenBleDevice]:
    """Those that advertise: known ones first, then the nearest."""
    scan = BleakScanner.discover(
        scan_s, return_adv=True, bluez={"adapter": adapter} if adapter else {}
    )
    try:
        seen = asyncio.run(asyncio.wait_for(scan, scan_s + CALL_S))
    except BLE_ERRORS as error:
        raise explain_adapter(error, adapter) from error
    links = {profile.name: profile.ble for profile in builtin_profiles() if profile.ble}
    devices = []
    for device, advertised in seen.values():
        name = advertised.local_name or device.name or ""
        fits = (
            key for key, link in links.items() if is_match(link, name, advertised.service_uuids)
        )
        devices.append(SeenBleDevice(device.address, name, advertised.rssi, next(fits, "")))
    return sorted(devices, key=lambda device: (not device.profile, -device.rssi_dbm))


def list_streams(wait_s: float, network: bool) -> list[SeenStream]:
    """The LSL streams on this machine, or with ``network`` also beyond it."""
    streams = [
        SeenStream(one.name(), one.type(), one.channel_count(), one.nominal_srate(), one.hostname())
        for one in load_lsl(network).resolve_streams(wait_s)
    ]
    return sorted(streams, key=lambda stream: stream.name)
