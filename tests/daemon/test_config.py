import pytest

from emgd.daemon.config import Config, load_config
from emgd.daemon.errors import UsageError
from emgd.drivers.errors import DriverError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "arm.toml"


def test_flags_override_the_file_whose_paths_count_from_its_folder(path, tmp_path):
    path.write_text(
        'device = "mine.toml"\nrate = 500\nmodel = "me.emgd"\nrecord = "/srv/emg"\n'
        'name = "left"\ncaution = 0.8\nnetwork = true\n'
    )
    assert load_config(path, name="right", caution=0.0, network=False, port=None) == Config(
        device=str(tmp_path / "mine.toml"),
        rate=500,
        model=str(tmp_path / "me.emgd"),
        record="/srv/emg",
        name="right",
        caution=0.0,
    )


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ('devise = "text"', {}, "Did you mean 'device'"),
        ("", {}, "Pass --device"),
        ('device = "text"\ncaution = 2', {}, r"caution in .*arm.toml is 2; give a value from 0"),
        ('device = "text"', {"caution": float("nan")}, "--caution is nan"),
        ('device = "text"', {"rate": 0.0}, "--rate is 0"),
        ('device = "text"', {"rate": float("inf")}, "--rate is inf"),
        ('device = "text"', {"rate": 200_001.0}, "from 1 to 200000"),
        ('device = "text"\nrelock = 0', {}, "relock in .* is 0; give the seconds"),
        ('device = "text"', {"relock": float("nan")}, "--relock is nan"),
        ('device = "text"', {"name": "../up"}, "cannot name a daemon"),
        ('device = "text"', {"name": "it's"}, "cannot name a daemon"),
        ('device = "text"', {"name": ""}, "cannot name a daemon"),
    ],
)
def test_a_bad_setting_is_named(path, text, flags, message):
    path.write_text(text)
    with pytest.raises((UsageError, DriverError), match=message):
        load_config(path, **flags)
