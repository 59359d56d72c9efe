"""Files as a user stored them, made with the simulated wearer. Never rewrite one: add a folder."""

import json
from pathlib import Path

import pytest

from emgd.daemon.config import load_config
from emgd.drivers import read_recording
from emgd.drivers.profiles.load import load_profile
from emgd.models import LabelledSignal, adapt, load_model, replay

FOLDER = Path(__file__).with_name("format-1")
EVENTS = json.loads((FOLDER / "events.json").read_text())


@pytest.mark.parametrize("name", EVENTS)
def test_a_model_gives_the_events_that_it_gave(name):
    signal = LabelledSignal.of(read_recording(FOLDER / f"{name.partition('-')[0]}.edf"))
    assert [list(event[:3]) for event in replay(load_model(FOLDER / name), signal)] == EVENTS[name]


def test_a_model_still_adapts():
    signal = LabelledSignal.of(read_recording(FOLDER / "raw.edf"))
    events = replay(adapt(load_model(FOLDER / "raw-default.emgd"), [signal]), signal)
    assert [event.gesture for event in events] == ["fist", "fist", "open", "open"]


def test_a_configuration_and_its_profile_open():
    config = load_config(FOLDER / "config.toml")
    assert (config.name, config.caution, config.rate) == ("left", 0.75, 1000)
    assert load_profile(config.device).expected.n_channels == 16
