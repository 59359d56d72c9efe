"""Each simulated device takes a real recording through the daemon to replay's events."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from emgd.daemon.recording.loading import read_signals
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.simulation.fitting import fit_to_converter
from emgd.drivers.simulation.simulate import simulate_device
from emgd.models.recognizer import replay
from emgd.models.training import train
from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import need_program, wait_until
from tests.support.sources import reachable, write_playback_file
from tests.support.worn import saved

EMPTY_SLOTS = (3, 9, 15, 16)


@pytest.fixture(scope="module")
def sleeve_runs(data_folder):
    paths = [data_folder / f"sleeve/sub-01_ses-1_run-{run:02}.edf" for run in (1, 2, 11)]
    return [first_two_gestures(run) for run in read_signals(paths, ReadOptions())]


def first_two_gestures(run):
    """Only these are played, and fewer gestures train sooner."""
    n_samples = round(run.labels[1].end_s * run.rate_hz)
    return replace(run, samples=run.samples[:n_samples], labels=run.labels[:2])


def as_sent_by(name, run):
    """The 16 channels at 1 kHz, in the channels, rate and resolution of that device."""
    info = load_profile("gforce" if name == "brainflow" else name).expected
    samples = run.samples - run.samples.mean(axis=0)
    if info is None:
        return replace(run, samples=np.rint(samples))
    if info.n_channels == 32:
        samples = np.hstack([samples, samples - np.roll(samples, 1, axis=1)])
    samples = samples[:, :: samples.shape[1] // info.n_channels]
    rate_hz = 200 if name == "brainflow" else round(info.rate_hz)
    samples = resample_poly(samples, rate_hz, 1000, padtype="line")
    if name == "trigno":
        samples[:, np.subtract(EMPTY_SLOTS, 1)] = 0
        samples = (samples / 1e6).astype(np.float32).astype(np.float64) * 1e6
    else:
        samples = fit_to_converter(samples, info, gain=0.25)[0]
    return replace(run, samples=samples, rate_hz=float(rate_hz))


def shortened(run):
    """A second of rest, and the first second of each of two gestures."""
    first, second = (round(label.onset_s * run.rate_hz) for label in run.labels[:2])
    n_a_second = round(run.rate_hz)
    pieces = (slice(first - n_a_second, first + n_a_second), slice(second, second + n_a_second))
    return replace(run, samples=np.vstack([run.samples[piece] for piece in pieces]), labels=())


def markers(events):
    return [f"{event.kind}/{event.gesture}" for event in events]


def play_live(name, stretch, model, folder):
    """What a subscriber gets of the events, up to the silence at the end."""
    options = ["--model", saved(model, folder), "--record", folder / "recorded"]
    with ExitStack() as stack:
        if name == "brainflow":
            spec = f"brainflow:playback_file,file={folder / 'arm.csv'},master_board=cyton"
            options += ["--device", spec, "--rate", stretch.rate_hz]
        else:
            device = simulate_device(load_profile(name), stretch.n_channels, stretch.rate_hz)
            options += ["--device", name, *stack.enter_context(reachable(device)).run_options]
        daemon = stack.enter_context(Daemon(*options))
        events = stack.enter_context(Subscriber(f"{daemon.name}-events"))
        if name == "brainflow":
            write_playback_file(folder / "arm.csv", stretch.samples, stretch.rate_hz)
        else:
            assert device.wait_for_reader(30)
            device.play(stretch.samples)
        daemon.wait_for(lambda status: status.samples >= len(stretch.samples) and status.fault)
        assert daemon.stop() == 0
        wait_until(lambda: "fault/stopped" in events.markers())
    return events.markers()


@pytest.mark.parametrize(
    "name", ["sleeve", "trigno", "muovi", "gforce", "tcp", "tcp-listen", "brainflow"]
)
def test_live_equals_replay(sleeve_runs, tmp_path, name):
    if name == "brainflow":
        pytest.importorskip("brainflow", reason="needs the extra brainflow")
    elif load_profile(name).ble:
        need_program("dbus-daemon", "dbus-daemon")
    *training, unseen = [as_sent_by(name, run) for run in sleeve_runs]
    model, stretch = train(training), shortened(unseen)
    expected = markers(replay(model, stretch))
    assert {f"start/{label.name}" for label in unseen.labels[:2]} <= set(expected)

    live = play_live(name, stretch, model, tmp_path)
    [recorded] = read_signals([tmp_path / "recorded"], ReadOptions(), needs_labels=False)
    if live.count("ready") > 1:  # a busy machine stalled the player, and the daemon released
        expected = markers(replay(model, recorded))
    else:
        np.testing.assert_allclose(
            recorded.samples[: len(stretch.samples)], stretch.samples, atol=1e-3
        )
    assert [marker for marker in live if marker.startswith(("start/", "end/"))] == expected
