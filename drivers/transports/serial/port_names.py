"""Follows a USB serial port that comes back under another name."""

import os
from pathlib import Path

STABLE_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))


def stable_links(path: str) -> list[Path]:
    """udev's links to a port: first those that name the board, then those that name its socket."""
    target = os.path.realpath(path)
    links = (link for folder in STABLE_FOLDERS for link in sorted(folder.glob("*")))
    return [link for link in links if os.path.realpath(link) == target]


class PortName:
    """The path that the user gave, or the new one of the same board in the same socket.

    Both must agree, since cheap adapters all have one id and the other arm's would do as well.
    """

    def __init__(self, path: str) -> None:
        self._given = path
        self._links: list[Path] = []

    def remember(self, path: str) -> None:
        """Note which board is at ``path``, which has just been opened."""
        if not os.path.islink(self._given):  # noqa: PTH114 (never raises)
            self._links = stable_links(path)

    def current(self) -> str:
        """The path to try now."""
        targets = {os.path.realpath(link) if link.exists() else None for link in self._links}
        return (targets.pop() if len(targets) == 1 else None) or self._given
