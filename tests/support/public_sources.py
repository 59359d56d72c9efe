"""Small git repositories in the layouts of the public data sets, filled with seeded noise."""

import io
import itertools
import subprocess

import numpy as np
from scipy.io import savemat

from benchmarks.data.sources import Repository

ARMBAND_SUBJECTS = (10000, 12345, 12548, 19999, 22222, 32185, 41924, 45677, 45744, 48584)


def csv(rows, header=""):
    return (header + "".join(",".join(map(str, row)) + "\n" for row in rows.tolist())).encode()


def matlab(**contents):
    file = io.BytesIO()
    savemat(file, contents)
    return file.getvalue()


def clips(rng, n_samples, n_channels):
    """An endless supply of tables, which repeats only after a prime number of them."""
    lengths = n_samples + rng.integers(9, size=53)
    return itertools.cycle([csv(rng.integers(-140, 140, (n, n_channels))) for n in lengths])


def unibo(rng):
    classes = np.repeat([1, 2, 1, 3, 0, 4, 1, 5, 1, 6, 1, 2], [201, 300] * 5 + [200, 100])
    for user, day, posture in itertools.product(range(1, 5), range(1, 5), (1, 2)):
        emg = rng.integers(-2000, 280000, (len(classes), 4)) / 4
        path = f"data/user_{user}_day_{day}_posture_{posture}.mat"
        yield path, matlab(emg=emg, label=classes[:, None].astype(float))


def myo_readings(rng):
    minutes = []
    for gesture in range(8):
        classes = gesture * (np.arange(6700 + gesture) // 1100 % 2)
        rows = np.column_stack([rng.integers(-128, 128, (len(classes), 8)), classes])
        minutes.append(csv(rows) + b"3,-1,")  # the recording stopped in mid-line
    for subject, session in itertools.product(ARMBAND_SUBJECTS, (1, 2, 3)):
        for gesture, minute in enumerate(minutes):
            yield f"_readings_right_hand/{subject}-{session}/{gesture}.txt", minute


def three_dc(rng):
    supply = clips(rng, 260, 10)
    for subject, part, cycle, gesture in itertools.product(
        range(1, 5), ("train", "test"), range(4), range(11)
    ):
        yield f"Participant{subject}/{part}/EMG/3dc_EMG_gesture_{cycle}_{gesture}.txt", next(supply)


def flexemg(rng):
    yield "arraymap.mat", matlab(arraymap=np.arange(64, 0, -1, dtype=np.uint8).reshape(16, 4))
    names = np.array(["Fist", "Raise", "Lower", "Open"], dtype=object)
    for subject, part, trial in itertools.product(
        (1, 2), ("Session1Train", "Session1Test", "Session2Test"), range(1, 6)
    ):
        sequence = 1 + np.roll(np.arange(4), trial)
        cues = {"sequence": sequence, "timerest": 1200, "timegest": 400, "labelnames": names}
        raw = rng.integers(0, 40000, (3100, 64), dtype=np.uint16)
        yield f"data/{subject:03}-{part}/{subject:03}-{trial:03}.mat", matlab(raw=raw, p=cues)


def myo_disco(rng):
    supply = clips(rng, 52, 8)
    parts = {"day1": 20, "day2": 20} | {f"positions/{n}": 5 for n in range(1, 5)}
    for subject, (part, n_repetitions) in itertools.product(range(1, 15, 2), parts.items()):
        for repetition, gesture in itertools.product(range(n_repetitions), range(10)):
            yield f"S{subject}/{part}/R_{repetition}_C_{gesture}_EMG.csv", next(supply)


def ciil(rng):
    supply = clips(rng, 60, 8)
    parts = {"training": 5} | {f"trial_{n}": 2 for n in range(1, 5)}
    for subject, (part, n_repetitions) in itertools.product(range(0, 20, 2), parts.items()):
        for repetition, gesture in itertools.product(range(n_repetitions), range(5)):
            path = f"ElectrodeShift/subject{subject}/{part}/R_{repetition}_C_{gesture}.csv"
            yield path, next(supply)


def discrete_mci(rng):
    supply = clips(rng, 410, 9)
    for subject in (1, 3, 5, 7, 9, 12, 14):
        for task in ("walk", "write", "phone", "type", "other"):
            yield f"DiscoDataset/S{subject}/ADL/{task}_EMG.csv", next(supply)


def intensity(rng):
    supply = itertools.cycle([csv(rng.integers(-1100, 1100, (260, 8)) / 100) for _ in range(13)])
    for subject, level, gesture, repetition in itertools.product(
        range(1, 11, 2), ("Light", "Medium", "Hard"), range(1, 8), range(1, 5)
    ):
        yield f"S{subject}/S{subject}_{level}_C{gesture}_R{repetition}.csv", next(supply)


def myoware(rng):
    for grip in ("card", "tripod_ball"):
        times_s = np.cumsum(rng.integers(20, 35, 3500)) / 10000
        rows = np.column_stack([rng.integers(0, 1000, len(times_s)) / 1000, times_s])
        yield f"datasets/raw/hold_{grip}_measures_60_trials.csv", csv(rows, "value,time\n")
        marks = np.array([[4.0, 1], [0.5, 0], [1.0, 1], [1.5, 0], [5.0, 0]])  # not in time order
        yield f"datasets/annotated_classes/{grip}_classes.csv", csv(marks, "time,class\n")


LAYOUTS = {
    Repository.UNIBO: unibo,
    Repository.MYO_READINGS: myo_readings,
    Repository.THREE_DC: three_dc,
    Repository.FLEXEMG: flexemg,
    Repository.MYO_DISCO: myo_disco,
    Repository.CIIL: ciil,
    Repository.DISCRETE_MCI: discrete_mci,
    Repository.INTENSITY: intensity,
    Repository.MYOWARE: myoware,
}


def make_repository(path, files):
    """A bare repository with one commit of ``files``, which are (path, bytes)."""
    marks, blobs, entries = {}, [], []
    for name, contents in files:
        if contents not in marks:
            marks[contents] = len(marks) + 1
            blobs.append(b"blob\nmark :%d\ndata %d\n%b\n" % (len(marks), len(contents), contents))
        entries.append(f"M 644 :{marks[contents]} {name}\n".encode())
    commit = b"commit refs/heads/main\ncommitter Test <test@localhost> 0 +0000\ndata 0\n"
    subprocess.run(["git", "init", "--quiet", "--bare", "--initial-branch=main", path], check=True)
    subprocess.run(
        ["git", "-C", path, "-c", "core.compression=0", "fast-import", "--quiet"],
        input=b"".join([*blobs, commit, *entries]),
        check=True,
    )


def make_sources(folder):
    for repository, layout in LAYOUTS.items():
        make_repository(folder / repository.folder_name, layout(np.random.default_rng(0)))
