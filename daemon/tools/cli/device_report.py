"""What ``emgd devices`` prints."""

import asyncio
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from emgd.daemon.errors import UsageError
from emgd.daemon.wording import printable
from emgd.drivers.discovery.dump import dump_port, explore
from emgd.drivers.discovery.measure import Measurement, measure
from emgd.drivers.discovery.probe import identify
from emgd.drivers.discovery.survey import (
    list_ble_devices,
    list_ports,
    list_streams,
    refuse_myo_dongle,
)
from emgd.drivers.errors import DriverError
from emgd.drivers.open import TRANSPORT_NAMES, open_source, option_words
from emgd.drivers.profiles.load import builtin_profiles, load_profile, profile_path
from emgd.drivers.profiles.profile import Profile

_NETWORK_ADDRESS = re.compile(r"(\d+\.){3}\d+(:\d+)?|(tcp://)?[\w.-]+\.[\w-]+:\d+")


def print_profile(name: str) -> None:
    """A profile's file, once it is known to be one."""
    load_profile(name)
    sys.stdout.buffer.write(profile_path(name).read_bytes())


def print_survey(wait_s: float, adapter: str | None, network: bool, as_json: bool) -> None:
    """Everything within reach. A kind that cannot be listed says why, and the rest go on."""
    kinds: list[tuple[str, str, Callable[[], Sequence[Any]], Callable[[Any], list[str]]]] = [
        ("ports", "Serial ports", list_ports, lambda port: [port.path, port.description]),
        (
            "ble",
            "BLE devices",
            lambda: list_ble_devices(wait_s, adapter),
            lambda one: [one.address, one.name, f"{one.rssi_dbm} dBm", _device_flag(one.profile)],
        ),
        (
            "lsl",
            "LSL streams",
            lambda: list_streams(wait_s, network),
            lambda one: [one.name, one.type, _signal(one.n_channels, one.rate_hz), one.host],
        ),
        ("profiles", "Profiles, for --device", builtin_profiles, _profile_row),
    ]
    report: dict[str, Any] = {"problems": {}}
    for key, title, find, to_row in kinds:
        try:
            report[key] = find()
        except DriverError as error:
            report[key], report["problems"][key] = [], str(error)
        if not as_json:
            print(title)
            _print_rows([*map(to_row, report[key])] or [[report["problems"].get(key, "none")]])
    if as_json:
        print(msgspec.json.encode(report).decode())
    else:
        print("Next: `emgd devices PORT` finds a port's profile, and `emgd devices --device NAME`")
        print("tries any other, also brainflow:BOARD. With no hardware, there is `emgd simulate`.")


def print_raw(
    device: str | None,
    port: str | None,
    address: str | None,
    baud: int | None,
    adapter: str | None,
    dump_s: float,
) -> None:
    """A port's bytes, or a BLE device's characteristics and notifications."""
    profile = load_profile(device or "text")
    if port:
        print(*dump_port(port, profile, baud, dump_s), sep="\n")
    elif device and not profile.ble:
        raise UsageError(f"--dump needs a port or a BLE device, and --device {device} is not BLE")
    elif address and _NETWORK_ADDRESS.fullmatch(address):
        raise UsageError(
            f"{address} is a network address, so name its profile, as in: "
            f"emgd devices {address} --device tcp"
        )
    else:
        print(*asyncio.run(explore(address, profile.ble, dump_s, adapter)), sep="\n")


def print_measurement(
    device: str | None,
    port: str | None,
    address: str | None,
    baud: int | None,
    adapter: str | None,
    duration_s: float,
    network: bool,
    as_json: bool,
) -> None:
    """Which profile fits, what the device really sends, and the line that runs it."""
    profiles = [load_profile(device)] if device else builtin_profiles()
    profile = profiles[0]
    if port and any(one.serial for one in profiles):
        refuse_myo_dongle(port)
        profile, baud = identify(port, profiles, baud, _say)
    source = open_source(
        profile, port=port, address=address, baud=baud, adapter=adapter, network=network
    )
    _say(f"measuring {source.description}")
    found = measure(source, duration_s)
    words = option_words(
        port=port,
        address=address,
        baud=None if profile.serial and baud in profile.serial.bauds else baud,
        rate_hz=found.rate_option_hz,
        adapter=adapter,
        network=network,
    )
    run = shlex.join(["emgd", "run", "--device", device or profile.name, *words])
    if as_json:
        facts = {"profile": profile.name, "baud": baud, **msgspec.to_builtins(found), "run": run}
        print(msgspec.json.encode(facts).decode())
    else:
        rows = [["profile", profile.name + f": {profile.description}" * bool(profile.description)]]
        rows += [["baud", str(baud)]] if baud else []
        _print_rows(rows + _measurement_rows(found))
        print(run)


def _measurement_rows(found: Measurement) -> list[list[str]]:
    rate = f"{found.measured_rate_hz:g} Hz measured"
    if found.nominal_rate_hz:
        rate += f", {found.nominal_rate_hz:g} Hz nominal"
    ranges = list(zip(found.lowest, found.highest, strict=True))
    flat = [str(number) for number, (low, high) in enumerate(ranges, 1) if low == high]
    return [
        ["channels", str(found.n_channels) + (f" (flat: {', '.join(flat)})" if flat else "")],
        ["rate", rate],
        ["values", f"{min(found.lowest):g} to {max(found.highest):g} {found.unit}"],
        ["lost", f"{found.lost_samples} samples; {found.junk_bytes} bytes of junk"],
    ]


def _profile_row(profile: Profile) -> list[str]:
    signal = _signal(profile.channels, profile.rate_hz) if profile.channels else ""
    transports = ", ".join(TRANSPORT_NAMES[name] for name in profile.transports)
    return [profile.name, transports, signal, profile.description]


def _signal(n_channels: int, rate_hz: float | None) -> str:
    return f"{n_channels} × {f'{rate_hz:g} Hz' if rate_hz else 'irregular'}"


def _device_flag(profile: str) -> str:
    return f"--device {profile}" if profile else ""


def _print_rows(rows: list[list[str]]) -> None:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(" ", "  ".join(map(str.ljust, row, widths)).rstrip())
    print()


def _say(step: str) -> None:
    print(f"{step}...", file=sys.stderr)
