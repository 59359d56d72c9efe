"""``train``, ``adapt`` and ``replay``, as a user runs them."""

import json
from dataclasses import replace
from importlib.metadata import version

import pytest

from emgd.drivers import SimulatedWearer
from emgd.drivers.recordings.edf.writer import write_recording
from tests.support.programs import call_emgd, output_of, run_emgd


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, wearer = tmp_path_factory.mktemp("train"), SimulatedWearer(8, 200.0)
    for name, gestures, n_repetitions in [
        ("two", ["fist", "[b]öffnen"], 4),
        ("today", ["fist", "[b]öffnen"], 1),
        ("one", ["fist"], 2),
        ("third", ["fist", "pinch"], 1),
    ]:
        write_recording(folder / f"{name}.edf", wearer.record(gestures, n_repetitions))
    write_recording(folder / "other.edf", SimulatedWearer(4, 200.0).record(n_repetitions=1))
    write_recording(folder / "busy.edf", replace(wearer.record_daily_activity(20), labels=()))
    done = run_emgd("train", "two.edf", "-o", "hand.emgd", cwd=folder, check=True)
    (folder / "report").write_text(done.stdout)
    return folder


def test_train_reports_each_gestures_held_out_accuracy(folder):
    report = (folder / "report").read_text()
    assert "2 gestures, 8 raw channels at 200 Hz" in report
    assert "Held-out accuracy: 100% of 8 repetitions" in report
    assert "[b]öffnen" in report


def test_an_adapted_model_replays_as_json(folder):
    output_of("adapt", "today.edf", "--model", "hand.emgd", "-o", "new.emgd", cwd=folder)
    done = run_emgd("replay", "one.edf", "--model", "new.emgd", "--json", cwd=folder, check=True)
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(e["event"], e["gesture"]) for e in events] == [("start", "fist"), ("end", "fist")] * 2
    assert 1 < events[0]["onset"] < events[0]["t"] < 2 < events[1]["t"]
    assert 0.5 < events[0]["confidence"] <= 1


def test_adapting_takes_an_unlabelled_file_to_ignore(folder):
    command = "adapt today.edf --ignore busy.edf --model hand.emgd -o calm.emgd"
    output_of(*command.split(), cwd=folder)
    assert output_of("replay", "busy.edf", "--model", "calm.emgd", cwd=folder) == ""


def test_names_that_match_nothing_get_a_warning(folder):
    command = "evaluate two.edf --test third.edf --rename fsit=grip"
    done = call_emgd(*command.split(), cwd=folder)
    assert done.returncode == 0
    assert "two.edf: --rename names 'fsit', but its labels are" in done.stderr
    assert "third.edf: training holds no pinch" in done.stderr


def test_the_version_is_told():
    assert run_emgd("--version", check=True).stdout == f"emgd {version('emgd')}\n"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train one.edf -o hand.emgd", "one.edf: the only gesture"),
        ("train hand.emgd -o new.emgd", "it is a model, not a recording"),
        ("train two.edf -o hand.emgd --wake snap", "--wake is 'snap', but no such gesture"),
        ("train two.edf -o hand.emgd --ignore one.edf", "holds the labelled gesture 'fist'"),
        ("adapt --model hand.emgd -o new.emgd", "nothing to adapt to"),
        ("adapt busy.edf --model hand.emgd -o new.emgd", "put --ignore before it"),
        ("train absent.edf -o hand.emgd", "absent.edf"),
        ("train two.edf other.edf -o hand.emgd", "other.edf has 4 channels, but two.edf has 8"),
        ("train two.edf -o one.edf", "would overwrite a file that is no model"),
        ("train two.edf -o absent/hand.emgd", "there is no folder absent"),
        ("replay other.edf --model hand.emgd", "other.edf has 4 channels, but the model expects 8"),
        ("replay one.edf --model hand.emgd --caution 3", "from 0 (quick) to 1"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(folder, command, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = call_emgd(*command.split(), cwd=folder)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
