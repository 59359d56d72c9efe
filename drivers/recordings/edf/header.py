"""The header of an EDF or BDF file."""

from typing import BinaryIO, NamedTuple

from emgd.drivers.errors import DriverError
from emgd.drivers.text.decoding import LEGACY_ENCODING
from emgd.drivers.text.names import Role, role_of

_BLOCK_BYTES = 256
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)


class Signal(NamedTuple):
    name: str
    transducer: str
    unit: str
    ranges: tuple[str, ...]
    """Physical minimum and maximum, then the digital ones."""
    place: slice
    """Its values in a record."""

    @property
    def n_values(self) -> int:
        return int(self.place.stop - self.place.start)

    @property
    def is_annotations(self) -> bool:
        return self.name.casefold() in ("edf annotations", "bdf annotations")

    @property
    def role(self) -> Role:
        # The daemon and most amplifiers fill in the transducer; a muscle's name alone says little.
        role = role_of(self.name)
        return "emg" if role == "unknown" and "emg" in self.transducer.casefold() else role

    def calibration(self) -> tuple[float, float]:
        """The offset to add to a stored value, and then the gain."""
        low, high, digital_low, digital_high = (
            _number(text, f"range of {self.name!r}") for text in self.ranges
        )
        if low == high or digital_low == digital_high:
            return 0.0, 1.0
        gain = (high - low) / (digital_high - digital_low)
        return high / gain - digital_high, gain


class Header(NamedTuple):
    format: str
    value_bytes: int
    is_discontinuous: bool
    n_records: int
    record_s: float
    signals: list[Signal]


def read_header(file: BinaryIO) -> Header:
    def block(n_blocks: int) -> bytes:
        raw = file.read(n_blocks * _BLOCK_BYTES)
        if len(raw) < n_blocks * _BLOCK_BYTES:
            raise DriverError("the file ends inside its header, before any sample. Copy it again")
        return raw

    fixed = block(1)
    n_signals = _count(decode_text(fixed[252:256]), "number of signals")
    raw, fields, at = block(n_signals), [], 0
    for n_bytes in _SIGNAL_FIELD_BYTES:
        fields.append([decode_text(raw[at + k * n_bytes :][:n_bytes]) for k in range(n_signals)])
        at += n_signals * n_bytes
    signals, at = [], 0
    for name, transducer, unit, *ranges, _, count in zip(*fields, strict=True):
        n_values = _count(count, f"number of samples of {name!r}")
        signals.append(Signal(name, transducer, unit, tuple(ranges), slice(at, at + n_values)))
        at += n_values
    if all(signal.is_annotations for signal in signals):
        raise DriverError("it holds annotations but no signal. Name the recording itself")
    record_s = _number(decode_text(fixed[244:252]), "duration of a record")
    if record_s <= 0:
        raise _damaged("duration of a record", f"{record_s:g}")
    is_bdf, variant = fixed[0] == 0xFF, fixed[195:197]
    return Header(
        ("BDF" if is_bdf else "EDF") + ("+" if variant in (b"+C", b"+D") else ""),
        3 if is_bdf else 2,
        variant == b"+D",
        int(_number(decode_text(fixed[236:244]) or "-1", "number of records")),
        record_s,
        signals,
    )


def decode_text(raw: bytes) -> str:
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode(LEGACY_ENCODING, "replace").strip(" \0")


def _number(text: str, field: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        raise _damaged(field, text) from None
    if number and not 1e-30 < abs(number) < 1e30:
        raise _damaged(field, text)
    return number


def _count(text: str, field: str) -> int:
    number = _number(text, field)
    if number < 1 or not number.is_integer():
        raise _damaged(field, text)
    return int(number)


def _damaged(field: str, text: str) -> DriverError:
    return DriverError(
        f"its header is damaged: the {field} reads {text!r}. Export or copy it again"
    )
