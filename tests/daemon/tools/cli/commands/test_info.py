import json
from dataclasses import replace
from pathlib import Path

import pytest

from emgd.drivers import SimulatedWearer
from emgd.drivers.recordings.edf.writer import write_recording
from emgd.drivers.recordings.recording import Annotation
from emgd.models import LabelledSignal, save_model, train
from tests.support.programs import call_emgd
from tests.support.recording_files import table


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "log.csv").write_text(table("", "{a},{b},{label}"))
    return path


def test_what_is_open_is_described_with_the_options_that_settle_it(log):
    done = call_emgd("info", log, "--json")
    facts = json.loads(done.stdout)
    assert (facts["channels"], facts["rate"], facts["samples"]) == (2, None, 400)
    assert facts["gestures"] == ["1", "2"]
    assert [one["option"] for one in facts["questions"]] == ["--rate", "--label-column", "--rest"]
    assert (done.returncode, "--rate HZ" in done.stderr) == (0, True)


def test_the_options_settle_it(log):
    options = ("--rate", 200, "--label-column", "last", "--rest", "0", "--rename", "1=[b]a, 2=b")
    done = call_emgd("info", log, *options)
    assert "200 Hz, from --rate" in done.stdout
    assert "[b]a (×1), b (×1)" in done.stdout
    assert done.stderr == ""


@pytest.mark.parametrize("option", [("--rate", "nan"), ("--rename", "1"), ("--columns", "7")])
def test_a_bad_option_gets_one_line(log, option):
    done = call_emgd("info", log, *option)
    assert (done.returncode, done.stderr.count("\n"), option[0] in done.stderr) == (2, 1, True)


def test_a_model_trains_and_replays_from_ninapro_and_is_described(formats_folder, tmp_path):
    recording, model = formats_folder / "ninapro-db1.mat", tmp_path / "model"
    assert call_emgd("train", recording, "--rate", 100, "-o", model).returncode == 0
    facts = json.loads(call_emgd("info", model, "--json").stdout)
    assert (facts["kind"], facts["channels"], facts["rate"]) == ("model", 10, 100)
    replayed = call_emgd("replay", recording, "--rate", 100, "--model", model, "--json")
    gestures = {json.loads(line)["gesture"] for line in replayed.stdout.splitlines()}
    assert gestures == set(facts["gestures"]) == {"1", "2", "3"}


def test_a_libemg_folder_is_described_trained_and_replayed(ordinary_folder, tmp_path):
    folder, model = (ordinary_folder / "libemg2", "--rate", 200), tmp_path / "model.emgd"
    facts = json.loads(call_emgd("info", *folder, "--json").stdout)
    assert (facts["kind"], len(facts["files"]), facts["samples"]) == ("folder", 6, 1800)
    assert facts["repetitions"] == {"Hand_Close": 2, "Hand_Open": 2}
    assert call_emgd("train", *folder, "-o", model).returncode == 0
    replayed = call_emgd("replay", *folder, "--model", model, "--json", "--no-adaptive")
    events = [json.loads(line) for line in replayed.stdout.splitlines()]
    starts = {Path(one["file"]).name: one["gesture"] for one in events if one["event"] == "start"}
    assert starts["C_1_R_0_emg.csv"] == "Hand_Open"


def test_replay_follows_the_locks_of_a_daemons_recording(tmp_path):
    lesson = SimulatedWearer(4, 200.0).record(["fist", "open"], n_repetitions=3)
    save_model(train([LabelledSignal.of(lesson)]), tmp_path / "model.emgd")
    locks = (
        Annotation("emgd:lock", 0.5, 0),
        Annotation("emgd:unlock", lesson.labels[-1][1] - 1, 0),
    )
    write_recording(tmp_path / "day.edf", replace(lesson, labels=locks))
    replayed = call_emgd(
        "replay", tmp_path / "day.edf", "--model", tmp_path / "model.emgd", "--json"
    )
    events = [json.loads(line) for line in replayed.stdout.splitlines()]
    assert [one["event"] for one in events] == ["lock", "unlock", "start", "end"]
    assert events[0] == {"event": "lock", "gesture": None, "t": pytest.approx(0.5, abs=0.01)}
