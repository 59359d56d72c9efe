"""The main job: a real recording, played into a port, gives the gestures that replay prints."""

import json
import subprocess

import edfio
import pytest

from tests.support.daemon import Daemon, Subscriber
from tests.support.programs import EMGD, hurry, output_of

STRETCH_S = 6


def cut_short(path, short_path):
    """Keep a few seconds, from just before the first gesture."""
    edf = edfio.read_edf(path)
    first_s = max(int(edf.annotations[0].onset) - 1, 0)
    edf.slice_between_seconds(first_s, first_s + STRETCH_S)
    edf.write(short_path)
    return len(edf.signals[0].data)


def replayed(path, model_path):
    printed = output_of("replay", path, "--model", model_path, "--json").splitlines()
    return ["{event}/{gesture}".format(**json.loads(line)) for line in printed]


@pytest.mark.parametrize("folder", ["single", "sleeve"])
def test_live_equals_replay(data_folder, tmp_path, folder):
    training, unseen, *_ = sorted((data_folder / folder).glob("sub-01_ses-1_run-*.edf"))
    model_path, short_path, port = (
        tmp_path / "model.emgd",
        tmp_path / "short.edf",
        tmp_path / "port",
    )
    output_of("train", training, "-o", model_path)
    n_samples = cut_short(unseen, short_path)
    options = ("--device", "text", "--port", port)
    with (
        Daemon(*options, "--model", model_path, "--record", tmp_path / "heard") as daemon,
        Subscriber(f"{daemon.name}-events") as events,
    ):
        command = [*EMGD, "simulate", short_path, *options]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as player:
            hurry(player.pid)
        assert player.returncode == 0
        daemon.wait_for(lambda status: status.samples == n_samples and status.fault == "no-device")
        assert daemon.stop() == 0
        events.wait_for("fault/stopped")
    live = [marker for marker in events.markers() if marker.startswith(("start/", "end/"))]
    (heard_path,) = (tmp_path / "heard").glob("*.edf")
    assert live == replayed(heard_path, model_path) != []
    # If the machine kept the player or the daemon waiting, the daemon rightly passed over some
    # samples, which only its own recording knows.
    if events.markers().count("ready") == 1:
        assert live == replayed(short_path, model_path)
