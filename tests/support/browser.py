"""Debian's Chromium under Playwright, and a real ``emgd monitor`` for it to look at."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from playwright.sync_api import Browser, sync_playwright

from tests.support.programs import EMGD, hurry

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
]


@contextmanager
def chromium(program: str) -> Iterator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def serving(*words: str, **how: Any) -> Iterator[tuple[str, "subprocess.Popen[str]"]]:
    """Run a command that serves the page, on a free port. Yields the address and the process."""
    command = [*EMGD, *words, "--http-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **how) as process:
        try:
            # Its training lowers its own priority, and would starve on a busy machine.
            hurry(process.pid)
            assert process.stdout
            address = process.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:"), "it did not start"
            yield address, process
        finally:
            process.terminate()
