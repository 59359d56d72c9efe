"""Each public data set's layout, and the protocols made from it.

Every figure in the manual rests on these files, down to the order of the random draws.
"""

import io
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from benchmarks.data.folder import (
    INT8,
    INT16,
    REST,
    UINT16,
    BenchmarkFolder,
    Clip,
    Labels,
    Sensor,
    label_runs,
)
from benchmarks.data.sources import Clones, Repository
from emgd.models.labelled import IGNORE, Floats

_ENVELOPE_TRANSDUCER = "sEMG envelope electrode"
_OTTOBOCK = Sensor(500, UINT16, transducer=_ENVELOPE_TRANSDUCER)
_MYOWARE = Sensor(370, INT16, transducer=_ENVELOPE_TRANSDUCER)
_MYO = Sensor(200, INT8)
_AMPLIFIER = Sensor(1000, INT16)
_FLEXEMG = Sensor(1000, (-32767, 32767), "uV", 3.0517578125)

# Each source's gestures, in the order of its class numbers.
_UNIBO_GESTURES = (REST, REST, "grip_1", "grip_2", "grip_3", "grip_4", "grip_5")
_MYO_READINGS_GESTURES = (
    *(REST, "flexion", "extension", "radial_deviation", "ulnar_deviation"),
    *("pronation", "supination", "fist"),
)
_MYO_DISCO_GESTURES = (
    *("double_tap", "extension", "finger_gun", "flexion", "hand_close", "hand_open"),
    *("point", "snap", "thumbs_up", REST),
)
_THREE_DC_GESTURES = (
    *(REST, "radial_deviation", "flexion", "ulnar_deviation", "extension", "supination"),
    *("pronation", "power_grip", "open_hand", "chuck_grip", "pinch_grip"),
)
_CIIL_GESTURES = ("hand_close", "hand_open", REST, "extension", "flexion")
_INTENSITY_GESTURES = dict(
    enumerate(
        (REST, "flexion", "extension", "pronation", "supination", "chuck_grip", "hand_open"), 1
    )
)


def envelope(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """Four hardware envelopes over three days and two postures, and the fourth alone."""
    wearer, files = f"sub-{subject:02}", {}
    for day in (1, 2, 3):
        session = f"{wearer}_ses-{day}"
        for posture in (1, 2):
            samples, classes = _unibo(clones, subject, day, posture)
            labels = np.array(_UNIBO_GESTURES)[classes.astype(int)]
            name = f"envelope/{session}_posture-{posture}"
            files[day, posture] = out.write(name, [Clip(samples, labels)], _OTTOBOCK)
            if posture == 1:
                clips = _cut_repetitions(samples[:, 3:], labels)
                odd = out.write(f"single/{session}_run-1", clips[0::2], _OTTOBOCK)
                even = out.write(f"single/{session}_run-2", clips[1::2], _OTTOBOCK)
                out.add_case("single", session, [odd], [even])
    in_order = list(files.values())
    out.add_case("envelope-posture", wearer, [files[1, 1]], [files[1, 2]])
    out.add_case("envelope-next-day", wearer, in_order[:4], in_order[4:])


def switch(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """One clinical envelope as a switch: any grip counts. It is tested in another posture."""
    wearer, files = f"sub-{subject:02}", []
    for posture in (1, 2):
        samples, classes = _unibo(clones, subject, 4, posture)
        clip = Clip(samples[:, 3:], np.where(classes > 1, "grip", REST))
        files.append(out.write(f"switch/{wearer}_posture-{posture}", [clip], _OTTOBOCK))
    out.add_case("switch", wearer, files[:1], files[1:], options=["--one-gesture"])


def _unibo(clones: Clones, subject: int, day: int, posture: int) -> tuple[Any, Any]:
    """Samples (n_samples, 4) and their classes (n_samples,)."""
    path = f"data/user_{subject}_day_{day}_posture_{posture}.mat"
    contents = clones.matlab(Repository.UNIBO, path)
    return contents["emg"], contents["label"].ravel()


def _cut_repetitions(samples: Any, labels: Labels) -> list[Clip]:
    """Each repetition, with half of the rest on either side."""
    held = [(first, stop) for first, stop, label in label_runs(labels) if label != REST]
    cuts = [0, *((stop + first) // 2 for (_, stop), (first, _) in pairwise(held)), len(samples)]
    return [Clip(samples[first:stop], labels[first:stop]) for first, stop in pairwise(cuts)]


def armband(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """A minute of each gesture, cut in two. The minute of small movements comes last."""
    wearer, files, names = f"sub-{subject}", [], np.array(_MYO_READINGS_GESTURES)
    for session in (1, 2, 3):
        folder = f"_readings_right_hand/{subject}-{session}"
        minutes = [
            clones.table(Repository.MYO_READINGS, f"{folder}/{gesture}.txt")
            for gesture in (*range(1, 8), 0)
        ]
        for run, half in enumerate((slice(6500), slice(6500, None)), 1):
            clips = [Clip(rows[half, :8], names[rows[half, 8].astype(int)]) for rows in minutes]
            files.append(out.write(f"armband/{wearer}_ses-{session}_run-{run}", clips, _MYO))
    out.add_case("armband", wearer, files[:1], files[1:2])
    out.add_case("armband-next-session", wearer, files[:4], files[4:])


def taps(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """Brief gestures on two days."""
    wearer, files, rng = f"sub-{subject:02}", [], np.random.default_rng(subject)
    for day in (1, 2):
        for run, repetitions in enumerate((range(10), range(10, 20)), 1):
            clips = _shuffled_taps(clones, f"S{subject}/day{day}", repetitions, rng)
            files.append(out.write(f"taps/{wearer}_ses-{day}_run-{run}", clips, _MYO))
    out.add_case("taps", wearer, files[:1], files[1:2])
    out.add_case("taps-next-day", wearer, files[:2], files[2:])


def daily(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """The brief gestures again, in four arm positions, and the same person's daily tasks."""
    wearer, rng = f"sub-{subject:02}", np.random.default_rng(subject)

    def gestures(name: str, folder: str, repetitions: range) -> str:
        clips = _shuffled_taps(clones, f"S{subject}/{folder}", repetitions, rng)
        return out.write(f"daily/{wearer}_{name}", clips, _MYO)

    def task(name: str, label: str = REST) -> str:
        # From the tenth person on, this repository's numbers are one higher.
        path = f"DiscoDataset/S{subject + (subject >= 10)}/ADL/{name}_EMG.csv"
        clip = Clip(clones.table(Repository.DISCRETE_MCI, path)[:, 1:], label)
        suffix = f"-{label}" if label else ""
        return out.write(f"daily/{wearer}_task-{name}{suffix}", [clip], _MYO)

    train = [gestures("ses-1_run-1", "day1", range(10))]
    test = [gestures("ses-1_run-2", "day1", range(10, 20))]
    tasks = [task(name) for name in ("walk", "write", "phone", "type", "other")]
    taught = [task(name, IGNORE) for name in ("type", "other")]
    out.add_case("daily-life", wearer, train, test, idle=tasks)
    out.add_case("daily-life-taught", wearer, train + taught, test, idle=tasks[:3])
    out.add_case("wake", wearer, train, test, idle=tasks, wake="snap")
    positions = [gestures(f"ses-2_position-{n}", f"positions/{n}", range(5)) for n in (1, 2, 3, 4)]
    out.add_case("arm-position", wearer, [gestures("ses-2_run-1", "day2", range(10))], positions)


def _shuffled_taps(
    clones: Clones, folder: str, repetitions: range, rng: np.random.Generator
) -> list[Clip]:
    """For each repetition a clip of rest, then one of each gesture in a random order."""
    return [
        Clip(
            clones.table(Repository.MYO_DISCO, f"{folder}/R_{repetition}_C_{gesture}_EMG.csv"),
            _MYO_DISCO_GESTURES[gesture],
        )
        for repetition in repetitions
        for gesture in (9, *rng.permutation(9))
    ]


def sleeve(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """16 differences between neighbours in a band of 16 × 4 electrodes."""
    electrodes = clones.matlab(Repository.FLEXEMG, "arraymap.mat")["arraymap"].astype(int) - 1
    wearer, files = f"sub-{subject:02}", defaultdict(list)
    parts = (("Session1Train", 1, 0), ("Session1Test", 1, 10), ("Session2Test", 2, 0))
    for part, session, n_runs_before in parts:
        for trial in range(1, 6):
            path = f"data/{subject:03}-{part}/{subject:03}-{trial:03}.mat"
            contents = clones.matlab(Repository.FLEXEMG, path, simplify=True)
            raw, cues = contents["raw"].astype(float), contents["p"]
            labels = np.full(len(raw), REST, dtype="U8")
            for index, gesture in enumerate(cues["sequence"]):
                first = cues["timerest"] + index * cues["timegest"]
                labels[first : first + cues["timegest"]] = cues["labelnames"][gesture - 1].lower()
            samples = raw[:, electrodes[:, 1]] - raw[:, electrodes[:, 2]]
            clip = Clip(samples[_FLEXEMG.rate_hz :], labels[_FLEXEMG.rate_hz :])
            name = f"sleeve/{wearer}_ses-{session}_run-{n_runs_before + trial:02}"
            files[part].append(out.write(name, [clip], _FLEXEMG))
    train, same_day, next_day = files.values()
    out.add_case("sleeve", f"{wearer}_1", train, same_day)
    out.add_case("sleeve-next-day", f"{wearer}_1", train, next_day)
    out.add_case("sleeve-adapted", f"{wearer}_1", train, next_day[1:], adapt=next_day[:1])


def forearm(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """Ten gestures back to back, in the order recorded."""
    wearer, files = f"sub-{subject:02}", []
    for run, part in enumerate(("train", "test"), 1):
        stem = f"Participant{subject}/{part}/EMG/3dc_EMG_gesture"
        clips = [
            Clip(clones.table(Repository.THREE_DC, f"{stem}_{cycle}_{gesture}.txt"), name)
            for cycle in range(4)
            for gesture, name in enumerate(_THREE_DC_GESTURES)
        ]
        files.append(out.write(f"forearm/{wearer}_run-{run}", clips, _AMPLIFIER))
    out.add_case("forearm", wearer, files[:1], files[1:])


def shift(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """Before and after the armband was turned."""
    wearer = f"sub-{subject:02}"

    def recording(part: str, name: str, n_repetitions: int) -> str:
        folder = f"ElectrodeShift/subject{subject}/{part}"
        clips = [
            Clip(
                clones.table(Repository.CIIL, f"{folder}/R_{repetition}_C_{gesture}.csv"),
                _CIIL_GESTURES[gesture],
            )
            for repetition in range(n_repetitions)
            for gesture in (2, 0, 1, 3, 4)
        ]
        return out.write(f"shift/{wearer}_{name}", clips, _MYO)

    before = [recording("training", "before", 5)]
    after = [recording(f"trial_{trial}", f"after-{trial}", 2) for trial in (1, 2, 3, 4)]
    out.add_case("shift", wearer, before, after)
    out.add_case("shift-adapted", wearer, before, after[1:], adapt=after[:1])


def effort(clones: Clones, out: BenchmarkFolder, subject: int) -> None:
    """Held gestures at three levels of effort. Each round is rest, then a random order."""
    wearer, files, rng = f"sub-{subject:02}", [], np.random.default_rng(subject)
    counts_per_unit = 3276.8  # ±10 fills 16 bits
    for level in ("Medium", "Light", "Hard"):
        stem = f"S{subject}/S{subject}_{level}"
        clips = [
            Clip(
                clones.table(Repository.INTENSITY, f"{stem}_C{gesture}_R{repetition}.csv")
                * counts_per_unit,
                _INTENSITY_GESTURES[gesture],
            )
            for repetition in (1, 2, 3, 4)
            for gesture in (1, *(2 + rng.permutation(6)))
        ]
        files.append(out.write(f"effort/{wearer}_{level.lower()}", clips, _AMPLIFIER))
    out.add_case("effort", wearer, files[:1], files[1:])


def myoware(clones: Clones, out: BenchmarkFolder, grip: str) -> None:
    """One faint hobby envelope as a switch, resampled evenly. Its first quarter trains."""

    def table(path: str) -> Floats:
        file = io.BytesIO(clones.read(Repository.MYOWARE, f"datasets/{path}"))
        return np.loadtxt(file, delimiter=",", skiprows=1)

    values, times_s = table(f"raw/hold_{grip}_measures_60_trials.csv").T
    marks = table(f"annotated_classes/{grip}_classes.csv")
    marks = marks[marks[:, 0].argsort()]  # rows of a time, and the class from then on
    grid_s = np.arange(times_s[0], times_s[-1], 1 / _MYOWARE.rate_hz)
    samples = np.interp(grid_s, times_s, values)[:, None] * 10000
    latest_mark = (np.searchsorted(marks[:, 0], grid_s, "right") - 1).clip(0)
    labels = np.where(marks[latest_mark, 1] > 0, "grip", REST)
    cut = len(samples) // 4
    files = [
        out.write(f"switch/hobby-{grip}_run-{run}", [Clip(samples[part], labels[part])], _MYOWARE)
        for run, part in enumerate((slice(cut), slice(cut, None)), 1)
    ]
    out.add_case("switch-hobby", grip, files[:1], files[1:], options=["--one-gesture"])


Converter = Callable[[Clones, BenchmarkFolder, Any], None]

FOLDERS: dict[str, dict[Converter, Iterable[int | str]]] = {
    "data": {
        envelope: (1, 2, 3, 4),
        armband: (10000, 12345, 12548, 19999, 22222, 32185, 41924, 45677, 45744, 48584),
        taps: range(1, 12, 2),
        sleeve: (1, 2),
        forearm: (1, 2, 3, 4),
        shift: range(0, 20, 2),
    },
    "wild": {
        daily: range(1, 15, 2),
        effort: range(1, 11, 2),
        myoware: ("card", "tripod_ball"),
        switch: (1, 2, 3, 4),
    },
}
"""For each folder, its converters and the subjects that each one takes."""
