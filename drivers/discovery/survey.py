"""Lists the serial ports, BLE devices and LSL streams within reach, without connecting to any."""

import asyncio

from bleak import BleakScanner
from msgspec import Struct
from serial.tools.list_ports import comports

from emgd.drivers.profiles.load import builtin_profiles
from emgd.drivers.transports.ble.connection import BLE_ERRORS, CALL_S, explain_adapter, is_match
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.drivers.transports.serial.port import stable_links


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
    return [
        SeenPort(
            str(next(iter(stable_links(port.device)), port.device)),
            "" if port.description == "n/a" else port.description,
        )
        for port in sorted(comports())
    ]


def list_ble_devices(scan_s: float) -> list[SeenBleDevice]:
    """Those that advertise: known ones first, then the nearest."""
    scan = BleakScanner.discover(scan_s, return_adv=True)
    try:
        seen = asyncio.run(asyncio.wait_for(scan, scan_s + CALL_S))
    except BLE_ERRORS as error:
        raise explain_adapter(error) from error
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
