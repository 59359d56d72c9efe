"""The public repositories, and reading files from their clones."""

import io
import os
import subprocess
import sys
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.io import loadmat

from emgd.models.labelled import Floats


class Repository(StrEnum):
    """``owner/name`` on GitHub. docs/recognition.md credits their authors."""

    UNIBO = "pulp-bio/unibo-inail-semg-dataset"
    MYO_READINGS = "aljazfrancic/myo-readings-dataset"
    THREE_DC = "LibEMG/3DCDataset"
    FLEXEMG = "a-moin/flexemg"
    MYO_DISCO = "LibEMG/MyoDisCo"
    CIIL = "LibEMG/CIILData"
    DISCRETE_MCI = "eeddy/DiscreteMCI"
    INTENSITY = "LibEMG/ContractionIntensity"
    MYOWARE = "jonDel/emg_myoware"

    @property
    def folder_name(self) -> str:
        return self.replace("/", "+")


class CloneError(Exception):
    """A repository could not be cloned, or its clone lacks a file."""


class Clones:
    """A folder of clones. Files come from each one's HEAD, so it needs no working tree."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._readers: dict[Repository, subprocess.Popen[bytes]] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def clone_missing(self) -> None:
        for repository in Repository:
            path, url = self._folder / repository.folder_name, f"https://github.com/{repository}"
            if any(path.glob("*")):
                continue
            print(f"Cloning {url}", file=sys.stderr)
            command = ["git", "clone", "--depth=1", "--no-checkout", "--", url, str(path)]
            # GitHub asks for a password when a repository is gone.
            if subprocess.run(command, env=os.environ | {"GIT_TERMINAL_PROMPT": "0"}).returncode:
                raise CloneError(f"{url} could not be cloned. Try again, or put a clone at {path}")

    def read(self, repository: Repository, path: str) -> bytes:
        clone = self._folder / repository.folder_name
        if repository not in self._readers:  # one process serves its thousands of small files
            git_folder = clone / ".git" if (clone / ".git").exists() else clone
            command = ["git", f"--git-dir={git_folder}", "cat-file", "--batch"]
            self._readers[repository] = self._stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            )
        reader = self._readers[repository]
        assert reader.stdin
        assert reader.stdout
        try:
            os.write(reader.stdin.fileno(), f"HEAD:{path}\n".encode())
            header = reader.stdout.readline().split()
        except BrokenPipeError:
            header = []
        if header[1:2] != [b"blob"]:
            raise CloneError(
                f"{clone} is no git clone with {path} in it. Remove it, and it is cloned again"
            )
        return reader.stdout.read(int(header[2]) + 1)[:-1]

    def table(self, repository: Repository, path: str) -> Floats:
        """A CSV file as (n_rows, n_columns), without the rows that were cut short."""
        rows = self.read(repository, path).decode().splitlines()
        n_commas = rows[0].count(",")
        return np.loadtxt([row for row in rows if row.count(",") == n_commas], delimiter=",")

    def matlab(self, repository: Repository, path: str, *, simplify: bool = False) -> Any:
        return loadmat(io.BytesIO(self.read(repository, path)), simplify_cells=simplify)
