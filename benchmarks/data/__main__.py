"""Rebuilds the benchmarks' recordings, as OUT/data and OUT/wild, from their public sources."""

import hashlib
import shutil
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

from benchmarks.data.datasets import FOLDERS
from benchmarks.data.folder import BenchmarkFolder
from benchmarks.data.sources import CloneError, Clones

PUBLISHED_DIGESTS = {"data": "623f5a88be2dd6c0", "wild": "3bf637a270bd8294"}
"""Of the folders behind the manual's figures. A source may have changed since."""


def digest(folder: Path) -> str:
    """A checksum of a folder's protocols and recordings."""
    checksum = hashlib.sha256((folder / "protocols.json").read_bytes())
    for name in sorted(path.relative_to(folder).as_posix() for path in folder.glob("*/*.edf")):
        checksum.update(name.encode() + (folder / name).read_bytes())
    return checksum.hexdigest()[:16]


def rebuild(out: Path, clones: Clones) -> None:
    for name, converters in FOLDERS.items():
        folder = BenchmarkFolder(out / name)
        for convert, subjects in converters.items():
            print(f"Converting {convert.__name__}", file=sys.stderr)
            for subject in subjects:
                convert(clones, folder, subject)
        folder.write_protocols()
        verdict = (
            "the same as" if digest(out / name) == PUBLISHED_DIGESTS[name] else "NOT the same as"
        )
        print(f"{out / name}: {verdict} the files behind the manual's figures")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = ArgumentParser("python -m benchmarks.data", description=__doc__)
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument(
        "--clones",
        type=Path,
        metavar="DIR",
        help="holds a clone of each source as owner+name; missing ones are cloned "
        "(default: OUT/clones)",
    )
    options = parser.parse_args(arguments)
    if not shutil.which("git"):
        parser.error("the sources are git repositories. Install git")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        with Clones(options.clones or options.out / "clones") as clones:
            clones.clone_missing()
            rebuild(options.out, clones)
    except (CloneError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
