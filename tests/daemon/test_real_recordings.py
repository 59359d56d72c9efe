"""The main job: a real recording, played into a port, gives the gestures that replay prints."""

import json
import subprocess

import edfio
import pytest

from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import EMGD, run_emgd, wait_until

STRETCH_S = 6


def cut_short(path, short_path):
    """Keep a few seconds, from just before the first gesture."""
    edf = edfio.read_edf(path)
    first_s = max(int(edf.annotations[0].onset) - 1, 0)
    edf.slice_between_seconds(first_s, first_s + STRETCH_S)
    edf.write(short_path)
    return len(edf.signals[0].data)


def play_live(short_path, n_samples, model_path, port):
    """The markers, up to the silence at the end."""
    with (
        Daemon("--device", "text", "--port", port, "--model", model_path) as daemon,
        Subscriber(f"{daemon.name}-events") as events,
    ):
        command = [*EMGD, "simulate", short_path, "--device", "text", "--port", port]
        subprocess.run(command, check=True, capture_output=True)
        assert daemon.status().samples == n_samples
        wait_until(lambda: events.markers()[-1] == "fault/no-device")
        return events.markers()[events.markers().index("ready") + 1 : -2]


@pytest.mark.parametrize("folder", ["single", "sleeve"])
def test_live_equals_replay(data_folder, tmp_path, folder):
    training, unseen, *_ = sorted((data_folder / folder).glob("sub-01_ses-1_run-*.edf"))
    model_path, short_path = tmp_path / "model.emgd", tmp_path / "short.edf"
    assert run_emgd("train", training, "-o", model_path).returncode == 0
    n_samples = cut_short(unseen, short_path)
    printed = run_emgd("replay", short_path, "--model", model_path, "--json").stdout.splitlines()
    replayed = ["{event}/{gesture}".format(**json.loads(line)) for line in printed]
    assert replayed

    for _ in range(4):
        live = play_live(short_path, n_samples, model_path, tmp_path / "port")
        if "ready" not in live:  # else this machine stalled, and the daemon rightly released
            break
    assert live == replayed
