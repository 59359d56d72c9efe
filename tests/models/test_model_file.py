import errno
import io
import json
import os
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.models import model_file
from emgd.models.errors import ModelError
from emgd.models.labelled import Label, LabelledSignal
from emgd.models.model_file import load_model, model_from_bytes, save_model
from emgd.models.recipes.catalog import RECIPES
from emgd.models.recognizer import Recognizer, replay
from emgd.models.training import train
from tests.support.recording_files import damaged


@pytest.fixture(scope="module")
def signal():
    recording = SimulatedWearer().record(("fist", "open", "pinch"), n_repetitions=3)
    labels = tuple(Label(*label) for label in recording.labels)
    return LabelledSignal(recording.samples[:, ::4].copy(), recording.rate_hz, labels)


@pytest.fixture(scope="module")
def trained(signal, tmp_path_factory):
    """Each recipe's model, and the bytes of its file."""
    path, models = tmp_path_factory.mktemp("models") / "a.emgd", {}
    for recipe in RECIPES:
        save_model(model := train([signal], recipe), path)
        models[recipe] = model, path.read_bytes()
    return models


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def edited(content, key, value):
    """``key`` is a path such as gate.weights; bytes replace the array that it names."""
    members = members_of(content)
    table = document = json.loads(members["model.json"])
    *parents, last = key.split(".")
    for parent in parents:
        table = table[parent]
    if isinstance(value, bytes):
        members[table[last]] = value
    else:
        table[last] = value
    return zipped(members | {"model.json": json.dumps(document)})


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_loaded_model_gives_the_same_events_and_bytes(trained, signal, tmp_path, recipe):
    model, content = trained[recipe]
    loaded = model_from_bytes(content, "it")
    assert list(replay(loaded, signal)) == list(replay(model, signal)) != []
    save_model(loaded, tmp_path / "again.emgd")
    assert (tmp_path / "again.emgd").read_bytes() == content
    assert {entry.date_time[0] for entry in zipfile.ZipFile(io.BytesIO(content)).filelist} == {1980}


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("format_version", 99, "newer release.*version 99.*Upgrade"),
        ("format_version", 0, "no format version 0"),
        ("rule.type", "future", "another release"),
        ("gestures", ["a", "a", "b"], "distinct, printable names"),
        ("gestures", ["a", "b", "c\n"], "distinct, printable names"),
        ("step_samples", 0, "its step"),
        ("frontend.rate_hz", -1, "its rate"),
        ("frontend.n_channels", 10**9, "channels are outside"),
        ("frontend.channels", [1, 2, 3, 5], "channels in use"),
        ("gate.window_samples", 10**12, "gate.window_samples is out of range"),
        ("gate.weights", "absent.npy", "no array 'absent.npy'"),
        ("gate.weights", npy(np.ones(3)), "one weight a channel"),
        ("gate.weights", npy(np.full(4, np.nan)), "NaN"),
        ("gate.weights", npy(np.array([print] * 4)), "not plain numbers"),
        ("gate.weights", npy(np.ones(4, complex)), "not plain numbers"),
        (
            "gate.weights",
            npy(np.ones(4)).replace(b"(4,), }" + b" " * 10, b"(99999999999,), }"),
            "shape",
        ),
        ("filter_sections", npy(np.array([[1.0, 0, 0, 1, -2.5, 1.5]])), "unstable"),
        ("filter_sections", npy(np.ones(6)), "second-order sections"),
    ],
    ids=lambda value: "array" if isinstance(value, bytes) else None,
)
def test_an_unsound_model_is_refused_with_its_cause(trained, key, value, complaint):
    with pytest.raises(ModelError, match=f"^hand.emgd .*{complaint}"):
        model_from_bytes(edited(trained["default"][1], key, value), "hand.emgd")


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_rule_that_does_not_fit_the_channels_is_refused(trained, recipe):
    content = edited(trained[recipe][1], "frontend.channels", [1, 2, 3])
    with pytest.raises(ModelError, match="do not fit together"):
        model_from_bytes(edited(content, "gate.weights", npy(np.ones(3))), "it")


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    with pytest.raises(ModelError, match="is a Python pickle"):
        model_from_bytes(pickle.dumps(Trap()), "it")
    assert not (tmp_path / "sprung").exists()


def test_what_is_no_model_is_named(trained, tmp_path, monkeypatch):
    content = trained["default"][1]
    monkeypatch.setattr(model_file, "MAX_MODEL_BYTES", 5_000_000)
    for bad, complaint in [
        (b"", "is empty"),
        (b"time,emg\n", "is not a model"),
        (content[:-30], "cut short"),
        (zipped({"a.txt": ""}), "holds no model.json"),
        (zipped(members_of(content), zipfile.ZIP_BZIP2), "another method"),
        (zipped(members_of(content) | {"9.bin": bytes(6_000_000)}), "the limit is 5 MB"),
        (bytes(6_000_000), "the limit is 5 MB"),
    ]:
        (tmp_path / "a.emgd").write_bytes(bad)
        with pytest.raises(ModelError, match=f"a.emgd.*{complaint}"):
            load_model(tmp_path / "a.emgd")
    for path, complaint in [(tmp_path, "a folder"), (tmp_path / "b.emgd", "No such file")]:
        with pytest.raises(ModelError, match=complaint):
            load_model(path)


@pytest.mark.parametrize("recipe", RECIPES)
@settings(max_examples=40)
@given(data=st.data())
def test_damage_gives_a_refusal_or_a_model_that_runs(trained, signal, recipe, data):
    content = trained[recipe][1]
    members = members_of(content)
    name = data.draw(st.sampled_from([None, *members]))
    if name is None:
        content = data.draw(damaged(content))
    else:  # behind a sound checksum
        content = zipped(members | {name: data.draw(damaged(members[name]))})
    try:
        model = model_from_bytes(content, "it")
    except ModelError:
        return
    with np.errstate(all="ignore"):
        events = Recognizer(model).process(signal.samples[:5000])
    assert {event.gesture for event in events} <= set(model.gestures)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(trained, tmp_path, monkeypatch):
    def fill_disk(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    model, path = trained["default"][0], tmp_path / "hand.emgd"
    path.write_bytes(b"old")
    with pytest.raises(ModelError, match="was not written"):
        save_model(replace(model, step_samples=0), path)
    for place in (tmp_path, tmp_path / "absent" / "hand.emgd"):
        with pytest.raises(ModelError, match="cannot write"):
            save_model(model, place)
    monkeypatch.setattr(os, "fsync", fill_disk)
    with pytest.raises(ModelError, match=r"cannot write.*No space left"):
        save_model(model, path)
    assert {one.name: one.read_bytes() for one in tmp_path.iterdir()} == {"hand.emgd": b"old"}


def test_saving_keeps_a_link_and_the_files_permissions(trained, tmp_path):
    (model, content), path, link = trained["default"], tmp_path / "a.emgd", tmp_path / "link.emgd"
    path.touch()
    path.chmod(0o640)
    link.symlink_to(path)
    save_model(model, link)
    assert link.is_symlink()
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (content, 0o640)
