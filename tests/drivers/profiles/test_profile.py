import re
import subprocess
import sys
from pathlib import Path

import pytest

from emgd.drivers.errors import DriverError
from emgd.drivers.open import open_source
from emgd.drivers.profiles.load import builtin_names, builtin_profiles, load_profile, profile_path
from emgd.drivers.source import SignalInfo

DOCS = Path(__file__).parents[3] / "docs"


def test_what_the_built_in_profiles_settle():
    assert load_profile("Sleeve").expected == SignalInfo(16, 1000, "counts", (0, 4095), 1)
    assert load_profile("envelope").expected == SignalInfo(1, 2000, "counts", (0, 1023), 1)
    assert load_profile("myo").expected == SignalInfo(8, 200, "counts", (-128, 127), 1)
    assert [load_profile(name).expected for name in ("text", "chords", "lsl")] == [None] * 3


def test_each_serial_profile_fits_through_its_baud_rate():
    for profile in (one for builtin in builtin_profiles() for one in builtin.candidates()):
        if profile.serial and profile.layout:
            n_bytes_a_second = profile.layout.size * profile.rate_hz / profile.packet.frames
            assert n_bytes_a_second < 0.9 * max(profile.serial.bauds) / 10, profile.name


def test_the_manual_names_every_profile_and_its_examples_load(tmp_path):
    for name in builtin_names():
        assert f"| `{name}` |" in (DOCS / "devices.md").read_text()
    text = "".join((DOCS / f"{page}.md").read_text() for page in ("devices", "profiles", "sleeve"))
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "mine.toml").write_text(example)
        assert load_profile(tmp_path / "mine.toml").name == "mine"


def test_a_profile_saved_by_notepad_reads_like_a_clean_one(tmp_path):
    text = (
        profile_path("cyton").read_text().replace("channels =", "Channels =").replace("i24", "I24")
    )
    (tmp_path / "cyton.toml").write_text(text, encoding="utf-16", newline="\r\n")
    assert load_profile(tmp_path / "cyton.toml") == load_profile("cyton")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("sleeve", "channels", "chanels", "unknown key 'chanels'. Did you mean 'channels'"),
        ("sleeve", "channels = 16", "channels = 0", "channels must be"),
        ("sleeve", "channels = 16", "", "channels is missing"),
        ("sleeve", "rate_hz = 1000", "", "rate_hz is missing"),
        ("sleeve", "rate_hz = 1000", "rate_hz = inf", "rate_hz must be"),
        ("sleeve", "u12be", "u13be", "packet.encoding cannot be 'u13be'"),
        ("sleeve", "frames = 10", "frames = 4000", "packet.frames makes a packet of over"),
        ("sleeve", "EB 91", "EB 9", "packet.layout has '9'"),
        ("sleeve", "EB 91", "EB ??*9999", "packet.layout makes a packet of over"),
        ("sleeve", "EB 91 counter", "counter", "packet.layout needs sync bytes"),
        ("sleeve", "counter samples", "counter", "packet.layout lacks the word samples"),
        ("sleeve", "counter samples", "samples", "packet.layout lacks the word counter"),
        ("sleeve", "counter samples", "counter samples samples", "has samples twice"),
        ("sleeve", "counter samples", "counter samples checksum", "packet.checksum must give"),
        ("sleeve", 'hex = "01"', 'hex = "0x01"', r"ble.start\[0\]: hex must be pairs"),
        ("sleeve", 'hex = "01"', 'hex = "01", text = "b"', "either text or hex"),
        ("sleeve", "3d9a0002-", "3d9a002-", "ble: notify must be a UUID"),
        ("sleeve", "write =", "# write =", "ble: start and stop need write"),
        ("sleeve", "baud = 460800", "baud = []", "serial.baud"),
        ("olimex", "bits = 10", "scale = 0", "packet.scale must be"),
        ("olimex", "bits = 10", "bits = 17", "packet.bits is 17, more than u16be"),
        ("olimex", "bits = 10", "counter_step = 100", "packet.counter_step is too large"),
        ("spikershield", "u14split", "u12le", r"channels × packet.frames must be even"),
        ("spikershield", "80 FF", "80 F", "packet.message_marks must be pairs"),
        ("envelope", "bits = 10", "checksum_from = 12", "packet.checksum_from is 12"),
        ("chords", ', names = ["UNO-R4"]', "", "variants need names"),
        ("chords", "bits = 14", "bits = 20", "packet.bits is 20"),
        ("text", "[serial]\nbaud = 115200", "", r"needs a \[serial\], \[ble\], \[tcp\]"),
        ("lsl", "[lsl]", "channels = 2\n[lsl]", "channels does not apply"),
        ("muovi", "listen = true", "listen = true\ncommand_port = 1", "command_port cannot go"),
        ("trigno", "scale = 1e6", "bits = 12", "does not apply to f32le"),
        ("trigno", "[tcp]", "[serial]\n[tcp]", "needs sync bytes"),
        ("gforce", '"00 3F"', '"0 3F"', "reply_hex must be pairs"),
        ("gforce", 'header = "08"', 'header = "8"', "header must be pairs"),
        ("gforce", "f000ffe2", "f000ffe1", "a reply cannot be awaited"),
        ("lsl", "[lsl]", "[serial]\n[lsl]", "lsl cannot go with"),
    ],
)
def test_a_wrong_profile_is_refused_with_key_and_reason(tmp_path, name, old, new, message):
    text = profile_path(name).read_text()
    assert old in text
    (tmp_path / "mine.toml").write_text(text.replace(old, new))
    with pytest.raises(DriverError, match=f"mine.toml.*{message}"):
        load_profile(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("sleve", "Did you mean sleeve"),
        ("", "no built-in profile"),
        ("x" * 300, "no built-in profile"),
        ("absent.toml", "absent.toml"),
        ("~nobody-at-all/mine.toml", "mine.toml"),
        ("/dev/ttyACM7", "is a port"),
    ],
)
def test_a_wrong_name_is_refused(word, message):
    with pytest.raises(DriverError, match=message):
        load_profile(word)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("text", {}, "needs --port"),
        ("text", {"port": "p", "address": "a"}, "--address does not apply.*--device tcp"),
        ("text", {"port": "p", "baud": 0}, "--baud must be"),
        ("text", {"port": "p", "rate_hz": float("nan")}, "from --rate is nan"),
        ("myo", {"port": "p"}, "--port does not apply.*own dongle"),
        ("myo", {"adapter": "usb0"}, "--adapter takes a name such as hci1"),
        ("text", {"port": "p", "adapter": "hci0"}, "--adapter does not apply"),
        ("trigno", {"port": "50043"}, "--address HOST:PORT"),
        ("trigno", {}, "needs --address: its host"),
        ("muovi", {}, "needs --address: this computer's"),
        ("tcp", {"address": "esp32.local"}, "needs a port as well"),
        *(
            ("tcp", {"address": bad}, "must be HOST or")
            for bad in ("a:0", "a:99999", "a..b:1", ":1")
        ),
        ("lsl", {"baud": 9600}, "--baud does not apply"),
    ],
)
def test_options_that_do_not_suit_the_profile_are_refused(name, options, message):
    with pytest.raises(DriverError, match=message):
        open_source(load_profile(name), **options)


def test_a_given_rate_overrides_the_profiles():
    assert open_source(load_profile("olimex"), port="p", rate_hz=125).expected.rate_hz == 125
    assert {one.rate_hz for one in load_profile("chords").at_rate(300).candidates()} == {300}


def test_a_serial_source_imports_no_other_transport():
    program = (
        "import sys; from emgd.drivers.open import *; from emgd.drivers.profiles.load import *\n"
        "open_source(load_profile('sleeve'), port='p')\n"
        "assert not {'bleak', 'dbus_fast', 'pylsl', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
