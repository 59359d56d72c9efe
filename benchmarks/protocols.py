"""A folder of labelled recordings, and its ``protocols.json``: who trains and tests on what."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

from emgd.drivers import read_recording
from emgd.models import LabelledSignal


class Case(TypedDict):
    """One wearer's files in a protocol, relative to the folder."""

    train: list[str]
    adapt: NotRequired[list[str]]
    test: list[str]


def read_protocols(folder: Path, names: Sequence[str]) -> dict[str, list[Case]]:
    """The named protocols, or all."""
    protocols = json.loads((folder / "protocols.json").read_text())
    return {name: protocols[name] for name in names or protocols}


def read_signals(folder: Path, files: Sequence[str]) -> list[LabelledSignal]:
    return [LabelledSignal.of(read_recording(folder / file), file) for file in files]
