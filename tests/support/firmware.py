"""Compiles sketches and the programs that run them in simavr, and runs the servo board."""

import os
import select
import subprocess
import threading
import time
import tty
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from emgd.daemon.tools.bridge.servo import SKETCH
from tests.support.programs import missing, need_program

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
SIMAVR_HEADERS = Path("/usr/include/simavr")
RUNNERS = Path(__file__).parents[1] / "drivers" / "firmware"
CLOCK_HZ = 16_000_000


def compile_runner(name, folder):
    if not SIMAVR_HEADERS.is_dir():
        missing("simavr's library", "libsimavr-dev")
    words = [need_program("gcc", "gcc"), f"-I{SIMAVR_HEADERS}", RUNNERS / f"{name}.c", "-lsimavr"]
    subprocess.run([*words, "-o", folder / name], check=True)
    return folder / name


def compile_sketch(sketch, folder, with_core=False):
    """With avr-gcc alone, or with the start-up code of the Arduino core."""
    words = [need_program("avr-gcc", "gcc-avr"), "-mmcu=atmega328p", f"-DF_CPU={CLOCK_HZ}UL", "-Os"]
    if with_core:
        if not ARDUINO.is_dir():
            missing("the Arduino core", "arduino-core-avr")
        core = ARDUINO / "cores/arduino"
        words += ["-DARDUINO=10819", "-include", "Arduino.h", f"-I{ARDUINO}/variants/standard"]
        words += [f"-I{core}", core / "main.cpp", "-x", "c", core / "wiring.c", core / "hooks.c"]
    else:
        words += ["-Wall", "-Wextra", "-Werror"]
    subprocess.run([*words, "-x", "c++", sketch, "-o", folder / "sketch.elf"], check=True)
    return folder / "sketch.elf"


def compile_servo_board(folder, with_core=False):
    """The command for ``ServoBoard``."""
    return [compile_runner("run_servo_board", folder), compile_sketch(SKETCH, folder, with_core)]


class Pulse(NamedTuple):
    start_s: float
    width_us: float


class ServoBoard:
    """The servo sketch on a simulated ATmega328P, whose clock moves only in ``run``."""

    def __init__(self, command):
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        self.now_s = 0.0
        self.pulses = {servo: [] for servo in range(1, 7)}

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self._process.__exit__(*details)

    def run(self, duration_s, data=b""):
        """Let ``data`` arrive meanwhile. Gives what the board sent."""
        return self._command(duration_s, data.hex() or "-")

    def reset(self):
        self._command(0, "reset")

    def widths_us(self, servo=1, since_s=0.0):
        return [pulse.width_us for pulse in self.pulses[servo] if pulse.start_s >= since_s]

    def _command(self, duration_s, word):
        duration_us, sent = round(1e6 * duration_s), bytearray()
        print(duration_us, word, file=self._process.stdin, flush=True)
        while (line := self._process.stdout.readline()) != "done\n":
            assert line, "the simulated board has crashed"
            match line.split():
                case ["uart", byte]:
                    sent.append(int(byte))
                case ["pulse", pin, start_us, width_us]:
                    self.pulses[int(pin) - 1].append(Pulse(float(start_us) / 1e6, float(width_us)))
        self.now_s += duration_us / 1e6
        return bytes(sent)


@contextmanager
def terminal_at(link):
    """The far end of a serial port that is plugged in while the block runs."""
    master, slave = os.openpty()
    tty.setraw(slave)
    link.symlink_to(os.ttyname(slave))
    with open(master, "r+b", buffering=0) as far_end:  # noqa: PTH123 (a descriptor)
        os.set_blocking(master, False)
        try:
            yield far_end
        finally:
            link.unlink()
            os.close(slave)


@contextmanager
def plugged_in(board, link):
    """Run ``board`` in real time behind the port ``link``. Gives the bytes that it has got."""
    stopping, heard = threading.Event(), bytearray()

    def serve(far_end):
        origin_s = time.monotonic() - board.now_s
        while not stopping.is_set():
            select.select([far_end], [], [], 0.01)
            data = far_end.read(4096) or b""
            heard.extend(data)
            far_end.write(board.run(max(time.monotonic() - origin_s - board.now_s, 0), data))

    with terminal_at(link) as far_end:
        thread = threading.Thread(target=serve, args=[far_end])
        thread.start()
        try:
            yield heard
        finally:
            stopping.set()
            thread.join()
