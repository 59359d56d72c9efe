"""Tells from their names which columns, signals or printed values are EMG."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

Role = Literal[
    "emg",
    "time",
    "counter",
    "label",
    "marker",
    "motion",
    "axis",
    "status",
    "other",
    "text",
    "empty",
    "unused",
    "unreadable time",
    "unknown",
]

# The first role that has one of a name's words wins.
_WORDS: dict[Role, str] = {
    "time": "time times timestamps? stamp datetime date clock millis micros nanos elapsed epoch "
    "zeit tiempo tempo temps czas",
    "motion": "acc acce?l (?:lin|[xyz])?acce?l?[xyz]? mpu adxl magn[xyz]? "
    "gravity angular [xyz]gyro? "
    "accelerometer acceleration gyr gyro gyro?[xyz] "
    "gyroscope mag mag[xyz] magnetometer imu xyz quat quaternion orientation ori roll pitch yaw "
    "euler glove joint",
    "label": "labels? class classes gestures? (?:re)?stimulus target pose movement motion action "
    "activity category cue geste gesto",
    "marker": "markers? triggers? trig events? annotations?",
    "status": "battery rssi status digital unused subject participant session trial "
    "(?:re)?repetition rep exercise rate fs hz valid flag mask",
    "emg": "s?emg exg",
    "counter": "counter index idx nseq seq sequence packet package frame unnamed",
    "other": "eeg ecg ekg eog eda gsr ppg bvp resp respiration pzt temp temperature force torque "
    "angle goniometer gonio analog aux other misc lux sync threshold",
}
_WHOLE_NAMES: dict[Role, str] = {
    "time": "t|ts|x s|(t )?([mun]?s|m?secs?|(milli|micro)?seconds?)",
    "counter": "n|i|cnt|ctr|no|nr|id|row|count|samples?|sample (no|nr|num|number|count|id)",
    "motion": "(a|ac|g|gy|m|mg|q|rot|pos|lin|w|ang) ?[xyzw]( g| dps| deg s| m s| ut)?"
    "|quat[wxyz]|heading",
    "status": "di|do|not used|min|max",
    "axis": "(raw |axis )?[xyz]( axis| g| raw| val| value)?|[xyz]axis",
    "other": "w|(fp|af|f|fc|cp|p|po|o|t|tp)z|fp",
    "unknown": "muscle (activity|action|movement)",
}


def words(name: str) -> list[str]:
    """Split ``AccelX_1 (µs)`` into accel, x and us."""
    name = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold().replace("μ", "u")
    return re.findall(r"[^\W\d_]+", name)


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role:
    # A sensor's own name may precede a colon: "Thumb motion: EMG 3".
    if ":" in name and (role := role_of(name.rpartition(":")[2])) != "unknown":
        return role
    parts = words(name)
    for role, pattern in _WHOLE_NAMES.items():
        is_numbered = role in ("time", "counter") and re.search(r"\d", name)  # S1, Sample 2
        if re.fullmatch(pattern, " ".join(parts)) and not is_numbered:
            return role
    for role, patterns in _WORDS.items():
        if any(re.fullmatch(patterns.replace(" ", "|"), part) for part in parts):
            return role
    return "unknown"


def may_be_signal(name: str, role: Role) -> bool:
    """A name such as ``sample`` or ``S`` is a clock's only if the values count."""
    return role == "counter" or (role == "time" and len(name) == 1)


def emg_columns(roles: Sequence[Role]) -> list[int]:
    """The columns that are channels. Other sensors count only where none is called EMG."""
    # Beside "EMG" there may stand "envelope", but beside "EMG 1" and "EMG 2" no more of it.
    wanted = [("unknown", "other"), ("emg", "unknown"), ("emg",)][min(roles.count("emg"), 2)]
    # X, Y and Z beside another signal are an accelerometer's. Alone, they are all there is.
    return [at for at, role in enumerate(roles) if role in wanted] or [
        at for at, role in enumerate(roles) if role == "axis"
    ]


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key that sorts the numbers within names by their value, and before words."""
    parts = re.findall(r"0*([0-9]+)|([^0-9]+)", name.casefold())
    return [(len(number), number) if number else (1 << 30, text) for number, text in parts], name
