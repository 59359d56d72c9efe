"""Files as a user stored them, made with the simulated wearer. Never rewrite one: add a folder."""

import json
from pathlib import Path

import pytest

from emgd.daemon.config import load_config
from emgd.drivers import read_recording
from emgd.drivers.profiles.load import load_profile
from emgd.models import LabelledSignal, adapt, load_model, replay

FOLDER = Path(__file__).with_name("format-1")
MODELS = sorted(FOLDER.parent.glob("format-*/*.emgd"))


def recorded(model_path):
    kind = model_path.name.partition("-")[0]
    return LabelledSignal.of(read_recording(model_path.with_name(f"{kind}.edf")))


def name_of(path):
    return f"{path.parent.name}/{path.name}"


@pytest.mark.parametrize("path", MODELS, ids=name_of)
def test_a_model_gives_the_events_that_it_gave(path):
    events = replay(load_model(path), recorded(path), locked=False)
    stored = json.loads(path.with_name("events.json").read_text())[path.name]
    assert [list(event[:3]) for event in events] == stored


@pytest.mark.parametrize("path", [path for path in MODELS if "default" in path.name], ids=name_of)
def test_a_model_still_adapts(path):
    model, signal = load_model(path), recorded(path)
    events = replay(adapt(model, [signal]), signal, locked=False)
    names = [label.name for label in signal.labels if label.name != model.wake_gesture]
    assert [event.gesture for event in events if event.kind == "start"] == names


def test_a_configuration_and_its_profile_open():
    config = load_config(FOLDER / "config.toml")
    assert (config.name, config.caution, config.rate) == ("left", 0.75, 1000)
    assert load_profile(config.device).expected.n_channels == 16
