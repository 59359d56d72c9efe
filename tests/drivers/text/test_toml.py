from pathlib import Path
from typing import Annotated, Literal

import msgspec
import pytest
from hypothesis import given

from emgd.drivers.errors import DriverError
from emgd.drivers.text.toml import read_toml
from tests.support.recording_files import damaged


class Serial(msgspec.Struct, tag_field="kind", tag="serial"):
    baud: Annotated[int, msgspec.Meta(ge=1)] = 9600


class Radio(msgspec.Struct, tag_field="kind", tag="ble"):
    address: str = ""


class Settings(msgspec.Struct):
    rate_hz: float
    unit: str = ""
    order: Literal["little", "big"] = "little"
    model: Path | None = None
    links: list[Serial | Radio] = []


CLEAN = """rate_hz = 200
unit = "µV"
order = "big"
model = "hand.emgd"

[[links]]
kind = "serial"
baud = 115200
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        (path := tmp_path / "a.toml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_toml(path, Settings)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\u00a0= ") + "\x1a",
        CLEAN.replace("rate_hz", "Rate-Hz").replace("links", "LINKS").replace("kind", "Kind"),
        CLEAN.replace("big", "BIG").replace("serial", "Serial"),
    ],
    ids=range(10),
)
def test_the_way_of_saving_changes_nothing(read, content):
    assert read(content) == Settings(200.0, "µV", "big", Path("hand.emgd"), [Serial(115200)])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("rate_hz", "rate", "unknown key 'rate'. Did you mean 'rate_hz'"),
        ("baud", "buad", "unknown key 'links.buad'. Did you mean 'baud'"),
        ("unit", "zzz", "Choose from: rate_hz, unit"),
        ('"big"', '"bug"', "order cannot be 'bug'. Did you mean 'big'"),
        ('kind = "serial"', "", "links.kind is missing. Set it to serial or ble"),
        ("rate_hz = 200", "", "rate_hz is missing"),
        ("unit", "RATE_HZ", "rate_hz is set twice"),
        ("= 200", '= "200"', "rate_hz must be a number, not text in quotes"),
        ("115200", "0", r"links\[0\].baud must be a whole number >= 1"),
        ("= 200", "= nan", "rate_hz is nan"),
        ("= 200", "= 200,5", "line 1.*decimal point"),
        ('"big"', "“big”", "line 3.*straight quotes"),
        ('"hand.emgd"', r'"C:\models"', "single quotes"),
        ("= 200", "= " + "[" * 5000, "not valid TOML"),
        ("rate_hz", "#" * 1_100_000, "the limit"),
    ],
    ids=range(15),
)
def test_mistakes_are_named_with_their_cure(read, old, new, complaint):
    with pytest.raises(DriverError, match=f"a.toml.*{complaint}"):
        read(CLEAN.replace(old, new))


@given(content=damaged(CLEAN.encode()))
def test_damaged_bytes_give_settings_or_an_error_that_names_the_file(read, content):
    try:
        outcome = read(content)
    except DriverError as error:
        outcome = str(error)
    assert isinstance(outcome, Settings) or "a.toml" in outcome
