import numpy as np
import pytest

from emgd.drivers.recordings.read import read_recording
from emgd.drivers.simulation.wearer import SQUEEZE, SimulatedWearer
from emgd.models.signal.quality import LONGEST_STILL_S, check_channels

TIMES_S = np.arange(2000) / 1000
NOISE = np.random.default_rng(0).normal(size=2000)


def judge(channel, *words, **options):
    return check_channels(np.broadcast_to(channel, 2000)[:, None], 1000, *words, **options)[0]


@pytest.mark.parametrize(
    ("channel", "limits", "verdict"),
    [
        (20_000 + 5 * NOISE + 900 * TIMES_S, None, "good"),
        (np.rint(0.4 * NOISE), None, "good"),
        (512 + 5 * NOISE + 10 * np.sin(2 * np.pi * 50 * TIMES_S), None, "good"),
        (512.0, None, "flat"),
        (0.0, None, "flat"),
        (512.0, (0, 1023), "flat"),
        (1023.0, None, "rail"),
        (0.0, (0, 1023), "rail"),
        (np.clip(512 + 2000 * NOISE, 0, 1023), (0, 1023), "rail"),
        (np.clip(2 * NOISE, -1.2, 1.2), None, "rail"),
        (512 + 5 * NOISE + 200 * np.sin(2 * np.pi * 50.2 * TIMES_S), None, "hum"),
        (512 + 5 * NOISE + 200 * np.sin(2 * np.pi * 59.9 * TIMES_S), None, "hum"),
    ],
)
def test_a_raw_channel_is_judged(channel, limits, verdict):
    assert judge(channel, "raw", limits) == verdict


@pytest.mark.parametrize("kind", ["envelope", None])
def test_an_envelope_may_rest_on_zero_for_a_while_but_not_during_a_squeeze(kind):
    assert judge(0.0, kind, (0, 1023)) == "good"
    assert judge(0.0, kind, (0, 1023), is_effort=True) == "flat"
    assert check_channels(np.zeros((round(100 * LONGEST_STILL_S), 1)), 100, kind) == ("flat",)
    assert judge(1023.0, kind) == "rail"


def test_too_few_samples_accuse_nobody():
    assert check_channels(np.zeros((0, 2)), 1000, "raw") == ("good", "good")


@pytest.mark.parametrize("gesture", [None, SQUEEZE])
def test_the_simulated_wearer_is_well_connected(gesture):
    for wearer in (SimulatedWearer(), SimulatedWearer.envelope_board()):
        wearer.perform(gesture)
        verdicts = check_channels(wearer.read(3000), wearer.rate_hz, wearer.kind)
        assert set(verdicts) == {"good"}


@pytest.mark.parametrize("folder", ["envelope", "armband", "taps", "sleeve", "forearm", "shift"])
def test_real_recordings_raise_no_alarm(data_folder, folder):
    kind = "envelope" if folder == "envelope" else "raw"
    limits = (-128, 127) if folder in ("armband", "taps", "shift") else None
    paths = sorted((data_folder / folder).glob("*.edf"))
    for path in (paths[0], paths[-1]):
        recording = read_recording(path)
        n_window = round(recording.rate_hz * (1.5 if kind == "raw" else LONGEST_STILL_S))
        for at in range(0, len(recording.samples) - n_window, 2 * n_window):
            window = recording.samples[at : at + n_window]
            assert set(check_channels(window, recording.rate_hz, kind, limits)) == {"good"}
