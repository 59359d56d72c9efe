"""The accuracy benchmark's tables, on a simulated wearer. They say nothing about accuracy."""

import dataclasses
import json

import numpy as np
import pytest

from benchmarks.accuracy import main, passing_cautions
from benchmarks.peer.accuracy import (
    RESULTS_PATH,
    PeerResult,
    PeerScore,
    PeerSetting,
    decide,
    load_results,
    save_results,
    window_classes,
)
from benchmarks.protocols import read_protocols
from emgd.drivers import SimulatedWearer, read_recording
from emgd.drivers.recordings.edf.writer import write_recording
from emgd.models import LabelledSignal
from emgd.models.evaluation.events import EventFigures


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two folders of protocols. The second wearer of ``pair`` is tested on swapped labels."""
    root, wearer = tmp_path_factory.mktemp("protocols"), SimulatedWearer(n_channels=4, rate_hz=200)
    write_recording(root / "train.edf", wearer.record(["fist", "open"], 3, 2.0, 1.5))
    write_recording(root / "fists.edf", wearer.record(["fist"], 3, 2.0, 1.5))
    test = wearer.record(["fist", "open"], 2, 2.0, 1.5)
    write_recording(root / "test.edf", test)
    other = {"fist": "open", "open": "fist"}
    labels = tuple(label._replace(name=other[label.name]) for label in test.labels)
    write_recording(root / "swapped.edf", dataclasses.replace(test, labels=labels))
    case = {"wearer": "a", "train": ["../train.edf"], "test": ["../test.edf"]}
    protocols = {
        "bench": {"pair": [case, case | {"wearer": "b", "test": ["../swapped.edf"]}]},
        "life": {
            "busy": [case | {"idle": ["../fists.edf"]}],
            "switch": [
                {"train": ["../fists.edf"], "test": ["../fists.edf"], "options": ["--one-gesture"]}
            ],
        },
    }
    for name, contents in protocols.items():
        (root / name).mkdir()
        (root / name / "protocols.json").write_text(json.dumps(contents))
    return root


@pytest.fixture
def run(capsys):
    """Gives the printed rows as lists of cells."""

    def run(*arguments):
        main([*map(str, arguments), "--jobs", "1"])
        lines = capsys.readouterr().out.splitlines()
        return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if "| " in line]

    return run


@pytest.mark.parametrize(("wearers", "f1"), [("all", "50.0"), ("odd", "100.0"), ("even", "0.0")])
def test_half_of_the_wearers(folder, run, wearers, f1):
    assert run(folder, "pair", "--wearers", wearers)[1][:3] == ["pair", "0.5", f1]


def test_starts_in_idle_files_are_false_and_leave_f1_alone(folder, run):
    _, busy, switch, _ = run(folder / "life")
    duration_s = LabelledSignal.of(read_recording(folder / "fists.edf")).duration_s
    assert (busy[2], float(busy[-1])) == ("100.0", pytest.approx(3 * 3600 / duration_s, abs=0.1))
    assert (switch[2], switch[-1]) == ("100.0", "")


def test_libemg_is_compared_and_plotted_on_the_same_wearers_only(folder, run, tmp_path):
    stored, plot = tmp_path / "libemg.json", tmp_path / "plot.png"
    save_results({"pair": PeerResult("9.9", ["a"], best=PeerScore(90.0, 2000))}, stored)
    common = (folder, "pair", "--libemg-results", stored, "--caution", 0.25, 0.5, "--plot", plot)
    *_, headings, pair, _ = run(*common, "--wearers", "odd")
    assert (headings[3], pair[3], pair[5]) == ("LibEMG 9.9, best", "90.0 at 2000 ms", "0.25, 0.5")
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "LibEMG" not in str(run(*common, "--wearers", "even"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["nowhere"], "holds no protocols.json"), (["", "pear"], "Choose from pair, busy, switch")],
)
def test_bad_arguments(folder, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main([str(folder / arguments[0]), *arguments[1:]])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("best", "quick", "expected"),
    [
        ((80, 500), (70, 250), [0.5]),
        ((80, 700), (70, 250), [0.5, 1]),
        ((80, 700), (80, 250), []),
        ((100, 700), (70, 250), [1]),
    ],
)
def test_passing_takes_a_higher_f1_in_less_time(best, quick, expected):
    ours = {0: (80, 200), 0.5: (90, 300), 1: (100, 500)}
    figures = {caution: EventFigures(*row, *[None] * 4) for caution, row in ours.items()}
    libemg = PeerResult("2", [], PeerScore(*best), PeerScore(*quick))
    assert passing_cautions(figures, libemg) == expected


@pytest.mark.parametrize(
    ("threshold", "rejected", "n_votes", "expected"),
    [
        (0.0, "rest", 1, [0, 1, 1, 2, 1, 0]),
        (0.9, "rest", 1, [0, 1, 1, 0, 1, 0]),
        (0.9, "hold", 1, [0, 1, 1, 1, 1, 0]),
        (0.0, "rest", 3, [0, 0, 1, 1, 1, 0]),
    ],
)
def test_libemgs_rejection_and_vote(threshold, rejected, n_votes, expected):
    probabilities = np.eye(3)[[0, 1, 1, 2, 1, 0]]
    probabilities[3] = 0.1, 0.3, 0.6
    setting = PeerSetting("HTD", "LDA", threshold, rejected, n_votes)
    assert decide(probabilities, setting).tolist() == expected


def test_libemg_trains_on_working_muscles_and_clear_rest():
    samples = np.zeros((600, 1))
    samples[240:400] = 1  # the wearer reacts 0.4 s after the cue
    signal = LabelledSignal(samples, 100, [("fist", 2.0, 2.0)])
    classes = window_classes(signal, "envelope", ["rest", "fist"])
    at_s = np.array([1.0, 2.2, 3.0, 4.3, 5.0])
    assert classes[np.round((at_s - 0.2) / 0.05).astype(int)].tolist() == [0, -1, 1, -1, 0]


def test_libemgs_results_cover_the_public_protocols(data_folder, wild_folder):
    protocols = read_protocols(data_folder) | read_protocols(wild_folder)
    assert {name: result.wearers for name, result in load_results(RESULTS_PATH).items()} == {
        name: [case.wearer for case in cases]
        for name, cases in protocols.items()
        if not cases[0].wake
    }
