"""The live page with 16 channels at 1 kHz: frames a second, memory, and a stalled tab."""

import os
import shutil
import time
from argparse import ArgumentParser
from typing import NamedTuple

import numpy as np
from playwright.sync_api import Browser, Page

from benchmarks.live import memory_mb, private_home
from emgd.daemon.control import read_status
from tests.support.browser import chromium, serving

_NAME = "page-benchmark"
_WARM_UP_S = 20.0
_N_READINGS = 10
# The page draws both plots in every animation frame. Counts are kept by the second.
_COUNT_FRAMES = """() => {
  window.framesBySecond = [];
  const began = performance.now();
  requestAnimationFrame(function count() {
    const second = Math.floor((performance.now() - began) / 1000);
    while (framesBySecond.length <= second) framesBySecond.push(0);
    framesBySecond[second] += 1;
    requestAnimationFrame(count);
  });
}"""


class Memory(NamedTuple):
    heap_mb: float
    n_nodes: float
    renderers_mb: float
    monitor_mb: float


def open_page(browser: Browser, address: str) -> Page:
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.goto(address)
    page.wait_for_selector("#gesture.held")
    return page


def frames_a_second(page: Page) -> str:
    counts = page.evaluate("framesBySecond.slice(0, -1)")
    return (
        f"mean {np.mean(counts):.1f}, 1st percentile {np.percentile(counts, 1):.0f}, "
        f"worst second {min(counts)}"
    )


def read_memory(browser: Browser, page: Page, monitor_pid: int) -> Memory:
    """After a full collection, so that only what is kept counts."""
    tab, whole = page.context.new_cdp_session(page), browser.new_browser_cdp_session()
    tab.send("HeapProfiler.collectGarbage")
    processes = whole.send("SystemInfo.getProcessInfo")["processInfo"]
    memory = Memory(
        tab.send("Runtime.getHeapUsage")["usedSize"] / 1e6,
        tab.send("Memory.getDOMCounters")["nodes"],
        sum(memory_mb(process["id"]) for process in processes if process["type"] == "renderer"),
        memory_mb(monitor_pid),
    )
    tab.detach()
    whole.detach()
    return memory


def watch(browser: Browser, page: Page, monitor_pid: int, duration_s: float) -> None:
    time.sleep(min(_WARM_UP_S, duration_s / 2))
    page.evaluate(_COUNT_FRAMES)
    print("second  JS heap MB  DOM nodes  renderers MB  monitor MB")
    for number in range(_N_READINGS + 1):
        time.sleep(duration_s / _N_READINGS if number else 0)
        row = "{:6.0f}  {:10.2f}  {:9.0f}  {:12.1f}  {:10.1f}"
        memory = read_memory(browser, page, monitor_pid)
        print(row.format(number * duration_s / _N_READINGS, *memory), flush=True)
    print(f"Frames a second: {frames_a_second(page)}")


def stall(browser: Browser, page: Page, monitor_pid: int, duration_s: float) -> None:
    """Halt the tab's script, as a debugger does, while a second tab goes on."""
    other, tab = open_page(browser, page.url), page.context.new_cdp_session(page)
    tab.send("Debugger.enable")
    tab.send("Debugger.pause")
    before, before_mb = read_status(_NAME), memory_mb(monitor_pid)
    other.evaluate(_COUNT_FRAMES)
    time.sleep(duration_s)
    after, grown_mb = read_status(_NAME), memory_mb(monitor_pid) - before_mb
    print(f"With one tab stalled for {duration_s:g} s:")
    print(f"  another tab's frames a second: {frames_a_second(other)}")
    print(f"  the monitor grew by {grown_mb:.1f} MB")
    n_missed = sum(
        getattr(after, counter) - getattr(before, counter)
        for counter in ("lost_samples", "overrun_samples", "skipped_samples")
    )
    print(f"  the daemon missed {n_missed} of {after.samples - before.samples} samples")

    newest = other.locator("#events td").first.inner_text()
    began_s = time.monotonic()
    tab.send("Debugger.resume")
    while newest not in page.locator("#events").inner_text():
        time.sleep(0.01)
    print(f"  woken, it was up to date after {1000 * (time.monotonic() - began_s):.0f} ms")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0)
    duration_s = max(parser.parse_args().seconds, 10.0)
    program = shutil.which("chromium")
    if program is None:
        parser.error("this needs Chromium: install the package chromium")
    with private_home():
        os.environ.update(DISPLAY="", WAYLAND_DISPLAY="")  # the demo is to open no other browser
        # The demo's process is the monitor, and also plays the simulated wearer.
        with (
            serving("demo", "--monitor", "--name", _NAME) as (address, monitor),
            chromium(program) as browser,
        ):
            page = open_page(browser, address)
            watch(browser, page, monitor.pid, duration_s)
            stall(browser, page, monitor.pid, max(duration_s / 20, 5.0))


if __name__ == "__main__":
    main()
