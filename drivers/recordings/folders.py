"""Finds the recordings in a folder, and the gesture of a clip: a file that holds only one."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from emgd.drivers.errors import DriverError
from emgd.drivers.recordings.columns import listed
from emgd.drivers.recordings.contents import MAX_SIDE_FILE_BYTES
from emgd.drivers.recordings.labels import is_rest_name
from emgd.drivers.recordings.options import ReadOptions
from emgd.drivers.text.decoding import open_text, reading
from emgd.drivers.text.names import natural_order

MAX_FOLDER_ENTRIES = 100_000

_RECORDING = re.compile(
    r".*\.(edf|bdf|xdf|wav|mat|np[yz]|h5|hdf5|xls[xm]?|ods|hea|csv|tsv|txt|log|dat|jsonl)"
)
_COMPANION = re.compile(
    r".*\.exact\.npy|.*-events\.txt|~\$.*"
    r"|(.*_)?(events|channels|electrodes|scans|sessions|participants)\.tsv"
    r"|(read.?me|licen[cs]e|requirements|sha\d+sums|changes|changelog)\b.*"
)
_SKIPPED_FOLDERS = ("__macosx", "__pycache__")
_OTHER_SENSOR = re.compile(
    r"(?<![a-z])(imu|acc|accel|accelerometer|gyro?|gyroscope|mag|quat|orientation(euler)?|"
    r"ppg|ecg|eeg|eda|bioz|other|labels?|timestamps?)(?![a-z])"
)
_LIBEMG_CLASS_FIRST = re.compile(r"C_(?P<class>\d{1,6})_R_(?P<rep>\d{1,6})(_\w+)?", re.I)
_LIBEMG_REP_FIRST = re.compile(r"R_(?P<rep>\d{1,6})_C_(?P<class>\d{1,6})(_\w+)?", re.I)

_WORD = r"(?<![^\W_])(?:{})(?![^\W_])"
# The parts of a name that tell when, whose or which repetition it is, or only that it is data.
_NO_GESTURE = re.compile(
    _WORD.format(
        r"\d{4}[-_.]?\d\d[-_.]?\d\d(?:[-_T ]\d\d[-_.:h]?\d\d(?:[-_.:m]?\d\d)?)?"
        r"|(?:rep(?:etition)?|trial|take|try|attempt|run|set|sess?(?:ion)?|day|sub(?:j|ject)?|"
        r"user|participant|person|sample|rec(?:ording)?|test)[-_ #]?\d+|[rstp]\d+"
        r"|s?emg|data|raw|recording"
    ),
    re.IGNORECASE,
)
_NUMBERED_GESTURE = re.compile(
    _WORD.format(r"(?:gesture|classe?|label|motion|movement|pose)[-_ ]?\d+|[gc]\d+"), re.IGNORECASE
)
_SEPARATORS = "-_ .,#()[]"


class Clip(NamedTuple):
    """What a file's name, or a list beside it, says that it holds."""

    label: str
    origin: str
    repetition: int | None = None
    """Known only of LibEMG's files."""


def find_recordings(folder: Path) -> list[Path]:
    """Those in a folder and below it. The repetitions of a gesture are in their order."""
    found = []
    for parent, names in _walk(folder):
        folded = {name.casefold() for name in names}
        paths = [parent / name for name in names if _is_recording(name.casefold(), folded)]
        found += sorted(paths, key=_recording_order)
    if not found:
        raise DriverError(
            f"{folder} holds no recording. Name a folder with files such as .edf, .csv or .mat"
        )
    return found


def find_clip(path: Path, options: ReadOptions) -> Clip | None:
    """None for a recording that must bring its own labels."""
    if options.label_from == "folder":
        return Clip(_folder_label(path), "the folder's name")
    clip = _libemg_clip(path)
    if clip is None and options.label_from == "name":
        return Clip(_name_label(path), "the file's name")
    return clip


def suggest_labels(paths: Sequence[Path]) -> str:
    """The advice for files without labels whose names or folders look like labels, or nothing."""
    guesses = []
    for where, label_of in (("folder", _folder_label), ("name", _name_label)):
        labels = sorted({label_of(path) for path in paths}, key=natural_order)
        n_words = sum(not label.isdecimal() for label in labels)
        if 1 < len(labels) <= 100 and (n_words or len(labels) < len(paths) or where == "name"):
            guesses.append((any(map(is_rest_name, labels)), n_words > 0, where, labels))
    if not guesses:
        return ""
    *_, where, labels = max(guesses, key=lambda guess: guess[:2])
    whose = "folders'" if where == "folder" else "files'"
    return f"the {whose} names look like labels ({listed(labels, 5)}). Pass --label-from {where}"


def _walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder with the names of its files. Links are followed, each folder once."""

    def refuse(error: OSError) -> None:
        raise DriverError(f"cannot read {error.filename}: {error.strerror}. Check its permissions")

    seen, n_entries = set(), 0
    for parent, folders, names in os.walk(top, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        if (n_entries := n_entries + len(folders) + len(names)) > MAX_FOLDER_ENTRIES:
            raise DriverError(
                f"{top} holds more than the limit of {MAX_FOLDER_ENTRIES:,} files. "
                "Name the folder of one wearer's recordings"
            )
        kept = [one for one in folders if one[0] != "." and one.casefold() not in _SKIPPED_FOLDERS]
        folders[:] = sorted(kept, key=natural_order)
        yield Path(parent), [name for name in names if name[0] != "."]


def _is_recording(name: str, siblings: set[str]) -> bool:
    """All names are in lower case."""
    if not _RECORDING.fullmatch(name) or _COMPANION.fullmatch(name):
        return False
    if name.endswith(".dat") and f"{name[:-4]}.hea" in siblings:  # WFDB is read by its header
        return False
    as_emg = _OTHER_SENSOR.sub("emg", name)  # C_0_R_0_imu.csv lies beside C_0_R_0_emg.csv
    return as_emg == name or as_emg not in siblings


def _recording_order(path: Path) -> tuple[int, object]:
    clip = _libemg_clip(path)
    return clip.repetition or 0 if clip else 0, natural_order(path.name)


def _name_label(path: Path) -> str:
    """``fist`` of ``S1_fist_03.csv``, and ``3`` of ``3_1.csv``."""
    name = _NO_GESTURE.sub("", path.stem).strip(_SEPARATORS)
    if found := _NUMBERED_GESTURE.search(name):
        # In gesture3_fist the word says more than the number.
        others = _without_numbers(name.replace(found[0], ""))
        return _rest_or(others) if others else found[0]
    if words := _without_numbers(name):
        return _rest_or(words)
    number = re.search(r"\d{1,9}", name)
    return str(int(number[0])) if number else path.stem


def _without_numbers(name: str) -> str:
    """Numbers that stand alone go. If there is none, the one that ends ``fist2`` goes."""
    shorter = re.sub(_WORD.format(r"\d+"), "", name)
    shorter = name.rstrip("0123456789") if shorter == name else shorter
    return re.sub(r"([-_ ])[-_ ]+", r"\1", shorter).strip(_SEPARATORS)


def _folder_label(path: Path) -> str:
    """The nearest folder's name that is more than a repetition's or a subject's number."""
    names = [folder.name for folder in Path(os.path.abspath(path)).parents]  # noqa: PTH100
    telling = (name for name in names[:3] if _NO_GESTURE.sub("", name).strip(_SEPARATORS))
    return _rest_or(next(telling, names[0]))


def _rest_or(name: str) -> str:
    """``rest`` of ``anna_rest`` or ``0-rest``, and otherwise the whole name."""
    words = re.findall(r"[^\W\d_]+", name)
    if is_rest_name(name) or "to" in words:
        return name
    ends = [*words[-1:], "_".join(words[-2:]), *words[:1]]
    return next((end for end in ends if is_rest_name(end)), name)


def _libemg_clip(path: Path) -> Clip | None:
    """LibEMG numbers class and repetition in a file's name, and names the classes in JSON."""
    if clip := _read_list(path.with_name("metadata.json")).get(path.name.casefold()):
        return clip
    found = _LIBEMG_CLASS_FIRST.fullmatch(path.stem) or _LIBEMG_REP_FIRST.fullmatch(path.stem)
    if found is None:
        return None
    number = str(int(found["class"]))
    clip = _read_list(path.with_name("collection_details.json")).get(number)
    return (clip or Clip(number, "the file's name"))._replace(repetition=int(found["rep"]))


def _read_list(path: Path) -> dict[str, Clip]:
    """The clips that one of LibEMG's two lists names: by file name, or by class number."""
    if not os.path.isfile(path):  # noqa: PTH113
        return {}
    with reading(path, MAX_SIDE_FILE_BYTES):
        status = path.stat()
        return _parse_list(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _parse_list(path: Path, *_version: int) -> dict[str, Clip]:
    with open_text(path) as file:
        text = file.read()
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if path.name == "metadata.json" and "class_" not in text:  # another program's
            return {}
        raise DriverError(f"{path} is damaged ({error}). Copy it again, or remove it") from None
    if not isinstance(document, dict):
        return {}
    clips = {}
    names = document.get("class_map") or document.get("classes")
    if isinstance(names, dict | list):
        for number, name in names.items() if isinstance(names, dict) else enumerate(names):
            clips[str(number)] = Clip(str(name), path.name)
    # The keys are paths on the machine that recorded. Where the file names of several folders
    # coincide, the entry of this folder comes last and wins.
    entries = [(re.split(r"[/\\]+", key.casefold()), one) for key, one in document.items()]
    entries.sort(key=lambda entry: entry[0][-2:-1] == [path.parent.name.casefold()])
    for parts, entry in entries:
        if isinstance(entry, dict) and entry.keys() & {"class_name", "class_idx"}:
            label, repetition = (
                entry.get("class_name", entry.get("class_idx")),
                entry.get("rep_idx"),
            )
            repetition = int(str(repetition)) if re.fullmatch("[0-9]{1,6}", str(repetition)) else 0
            clips[parts[-1]] = Clip(str(label), path.name, repetition)
    return clips
