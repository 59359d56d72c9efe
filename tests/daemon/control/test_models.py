"""Giving a running daemon another model."""

import json
import os
import pickle
import signal
import stat
import zipfile
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from emgd.daemon.client import Client
from emgd.daemon.control import NoDaemonError, fetch_model, read_status, take_model
from emgd.daemon.control.paths import SOCKET_NAME, runtime_folder
from emgd.daemon.runtime.model_store import store_model
from emgd.drivers.transports.lsl_library import load_lsl
from emgd.models.errors import ModelError
from emgd.models.model_file import save_model
from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import wait_until
from tests.support.worn import saved, simulated_model, wear


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def bad_models(good, folder):
    """Files that no daemon may take, each with what the refusal should say."""
    (folder / "cut").write_bytes(good.read_bytes()[:-200])
    (folder / "pickle").write_bytes(pickle.dumps(Trap(folder / "sprung")))
    with zipfile.ZipFile(good) as source, zipfile.ZipFile(folder / "newer", "w") as newer:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith(".json"):
                content = json.dumps(json.loads(content) | {"format_version": 999})
            newer.writestr(name, content)
    model = simulated_model()
    save_model(replace(model, frontend=replace(model.frontend, rate_hz=200.0)), folder / "slow")
    return {"cut": "model", "pickle": "model", "newer": "newer", "slow": "1000 Hz.*200 Hz"}


def codes(state):
    gestures, entry = {}, state.info.desc().child("gestures").first_child()
    while not entry.empty():
        gestures[int(entry.child_value("code"))] = entry.child_value("name")
        entry = entry.next_sibling()
    return gestures


def test_other_names_reach_everyone_with_no_gap_and_never_under_an_old_code(tmp_path):
    path = saved(simulated_model(), tmp_path)
    with (
        wear(path) as worn,
        Subscriber(f"{worn.daemon.name}-state") as state,
        Subscriber(f"{worn.daemon.name}-signal") as emg,
        Client(worn.daemon.name) as client,
    ):
        since = worn.hold("fist")
        worn.arm.wearer.perform(None)
        # What was fist is now called open, and what was open gets a name that is new.
        names = {"fist": "open", "open": "wave <&>", "pinch": "fist"}
        renamed = tuple(names[name] for name in simulated_model().gestures)
        saved(replace(simulated_model(), gestures=renamed), tmp_path)
        worn.daemon.process.send_signal(signal.SIGHUP)
        worn.daemon.wait_for(lambda status: status.model.gestures == renamed)
        worn.events.wait_for("end/fist", since)
        wait_until(lambda: state.samples[-1].values[0] == 0)
        n_beats = len(state.samples)

        for performed in ("fist", "open"):
            worn.hold(performed, known_as=names[performed])
            wait_until(lambda: client.state().gesture == names[performed])  # noqa: B023
        assert {codes(state)[b.values[0]] for b in state.samples[n_beats:]} == {"rest", "open"}
        n_samples, n_beats = len(emg.samples), len(state.samples)
        wait_until(lambda: len(emg.samples) > n_samples and len(state.samples) > n_beats)
        assert np.median(np.diff([beat.stamp_s for beat in state.samples])) < 0.03

        state.__exit__()
        lsl, stream = load_lsl(), f"{worn.daemon.name}-state"
        wait_until(lambda: len(lsl.resolve_byprop("name", stream, 2, 0.7)) == 1)
        with Subscriber(stream) as fresh:
            assert list(codes(fresh).values()) == ["rest", *renamed]
            assert fresh.info.source_id() != state.info.source_id()


def test_a_daemon_takes_a_first_model_refuses_bad_ones_and_keeps_the_last(tmp_path):
    first = saved(simulated_model(), tmp_path)
    with wear(None, "--rate", 1000) as worn:
        name = worn.daemon.name
        mode = (runtime_folder(name) / SOCKET_NAME).stat().st_mode
        assert stat.S_IMODE(mode) == 0o660
        with pytest.raises(ModelError, match="no model"):
            fetch_model(name)
        stored = Path(take_model(first, name).path)
        assert stored.is_relative_to(os.environ["XDG_STATE_HOME"])

        for file, complaint in bad_models(first, tmp_path).items():
            with pytest.raises(ModelError, match=f"refused.*{complaint}"):
                take_model(tmp_path / file, name)
        assert not (tmp_path / "sprung").exists()
        stored.write_bytes(b"damaged")
        worn.daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "reload refused" in worn.daemon.log())
        assert fetch_model(name) == first.read_bytes()
        worn.hold("fist")

        save_model(replace(simulated_model(), gestures=("a", "b", "c")), tmp_path / "second")
        assert Path(take_model(tmp_path / "second", name).previous_path).read_bytes() == b"damaged"

    with pytest.raises(NoDaemonError, match="Start one"):
        read_status(name)
    with Daemon("--device", "text", "--port", tmp_path / "port", name=name) as daemon:
        assert daemon.status().model.gestures == ("a", "b", "c")


def test_storing_loses_no_earlier_model_and_says_when_it_cannot(tmp_path):
    for content in (b"1", b"2", b"2", b"3"):
        store_model(content, tmp_path / "me.emgd")
    assert (tmp_path / "me.emgd").read_bytes() == b"3"
    assert stat.S_IMODE((tmp_path / "me.emgd").stat().st_mode) == 0o600
    assert sorted(path.read_bytes() for path in tmp_path.iterdir()) == [b"1", b"2", b"3"]
    taken = store_model(b"4", tmp_path / "me.emgd" / "below-a-file.emgd")
    assert taken.path is None
    assert "until the daemon stops" in taken.warning


def test_a_daemon_with_the_default_recipe_loads_no_library_of_training(tmp_path):
    with wear(saved(simulated_model(), tmp_path)) as worn:
        worn.hold()
        loaded = Path(f"/proc/{worn.daemon.process.pid}/maps").read_text()
    packages = ("numpy", "scipy", "sklearn", "matplotlib")
    assert [package for package in packages if f"/{package}/" in loaded] == ["numpy"]
