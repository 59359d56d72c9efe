"""What the lines above a table say, in the ways of the programs that people use."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from emgd.drivers.recordings.columns import unit_of
from emgd.drivers.recordings.table.layout import TableLayout
from emgd.drivers.text.cells import kind_of, number
from emgd.drivers.text.names import Role, role_of

_NUMBER = r"(\d[\d.,]*\d(?:e[-+]?\d+)?|\d)"
_RATE = re.compile(
    rf"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|abtastrate|\b(?:fs|srate)\b|^\W*(?:rate|frequency))"
    rf"[^\d\n]{{0,12}}{_NUMBER}\s*(k?)",
    re.IGNORECASE | re.MULTILINE,
)
_DELSYS_SIGNAL = re.compile(
    rf"Label: (.{{1,200}}?) Sampling frequency: {_NUMBER} .*?Unit: (\S+)", re.IGNORECASE
)
_NAMED_RATE = re.compile(
    rf"[(\[@_ ]*(?:(?:fs|rate) ?[=:] ?)?(?<![\d.,-]){_NUMBER} ?(k?)Hz[)\]]?", re.IGNORECASE
)
_FILTER = re.compile(
    r"notch|pass|filt|cut|(?<![a-z])[lhb]pf?(?![a-z])|band|hum|mains", re.IGNORECASE
)
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}  # by the number of columns: Ganglion, Cyton, Daisy


@dataclass
class TableHeader:
    """Each list has one entry a column."""

    format: str
    names: list[str]
    roles: list[Role]
    units: list[str]
    rate_hz: float | None
    rates_hz: dict[int, float] = field(default_factory=dict)
    """Of the columns that have their own."""
    warnings: list[str] = field(default_factory=list)


def read_header(
    preamble: Sequence[str], layout: TableLayout, first_row: Sequence[float]
) -> TableHeader:
    text = "\n".join(preamble)
    header = TableHeader(
        "text",
        [name or f"column {at}" for at, name in enumerate(layout.names, 1)],
        [role_of(_NAMED_RATE.sub("", name)) for name in layout.names],
        [
            layout.units.get(at) or unit_of(_NAMED_RATE.sub("", name))
            for at, name in enumerate(layout.names)
        ],
        _stated_rate_hz(text),
        _rates_in_names(layout.names) | layout.rates_hz,
    )
    if "opensignals text file" in text.casefold():
        _read_opensignals(preamble, header)
    elif re.search("openbci|%obci", text, re.IGNORECASE):
        header.format = "OpenBCI text"
        header.units = ["µV"] * len(header.names)
        if "counter" not in header.roles:
            _name_openbci(header, _openbci_channels(text, layout))
    elif signals := _DELSYS_SIGNAL.findall(text):
        header.format = "Delsys text"
        stated = {name.casefold(): (rate, unit) for name, rate, unit in signals}
        for at, name in enumerate(header.names):
            rate, header.units[at] = stated.get(name.casefold(), ("", ""))
            if kind_of(rate) == "number":
                header.rates_hz[at] = number(rate)
    elif not preamble and len(first_row) in _BRAINFLOW_CHANNELS and 1e9 < first_row[-2] < 4e9:
        header.format = "OpenBCI text"
        _name_openbci(header, _BRAINFLOW_CHANNELS[len(first_row)])
    return header


def _rates_in_names(names: Sequence[str]) -> dict[int, float]:
    """As in ``EMG 1 (mV) (1259.26 Hz)``, but not in ``EMG notch 50 Hz``."""
    found = {at: _NAMED_RATE.search(name) for at, name in enumerate(names)}
    return {
        at: number(one[1]) * (1000 if one[2] else 1)
        for at, one in found.items()
        if one and kind_of(one[1]) == "number" and not _FILTER.search(names[at])
    }


def _stated_rate_hz(text: str) -> float | None:
    found = _RATE.search(text)
    if found is None:
        return None
    grouped = not found[2] and re.fullmatch(r"\d\d?([.,])000", found[1])  # 1,000 Hz
    try:
        return number(found[1], grouped[1] if grouped else "") * (1000 if found[2] else 1)
    except ValueError:
        return None


def _read_opensignals(preamble: Sequence[str], header: TableHeader) -> None:
    """A line of JSON describes each device; their columns stand side by side."""
    names: list[str] = []
    roles: list[Role] = []
    try:
        line = next(line for line in preamble if "{" in line)
        if line.startswith('"'):  # quoted by a spreadsheet
            line = line.replace('""', '"')
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1].casefold()).values()
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            own, sensors = device["column"], device["sensor"]
            n_leading = len(own) - len(sensors)
            names += [name.upper() for name in own]
            roles += ["status" if at else "counter" for at in range(n_leading)]
            roles += map(_sensor_role, sensors)
    except (StopIteration, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        names = []
    if len(names) == len(roles) == len(header.names):
        header.format, header.names, header.roles = "OpenSignals text", names, roles
    else:
        header.warnings.append(
            "its OpenSignals header does not fit its rows, so other sensors may pass for EMG. "
            "Name the EMG with --columns"
        )


def _sensor_role(sensor: str) -> Role:
    """BITalino adds to a sensor's name, as in EMGBITREV."""
    if "emg" in sensor:
        return "emg"
    if sensor.startswith(("acc", "xyz")):
        return "motion"
    return "unknown" if sensor.startswith(("raw", "custom")) else "other"


def _openbci_channels(text: str, layout: TableLayout) -> int:
    if found := re.search(r"number of channels\D{1,5}(\d{1,3})", text, re.IGNORECASE):
        return int(found[1])
    n_values = layout.kinds.count("number") - 1
    return next((n_channels for n_channels in (16, 8, 4) if n_values >= n_channels), n_values)


def _name_openbci(header: TableHeader, n_channels: int) -> None:
    """A counter, the channels, and then motion, other inputs and perhaps time."""
    for at in range(len(header.names)):
        header.names[at] = f"EXG Channel {at - 1}" if 0 < at <= n_channels else f"column {at + 1}"
        header.roles[at] = "counter" if at == 0 else "emg" if at <= n_channels else "other"
