"""What emgd writes to a port, and when, played into the stock bootloader of a Mega 2560."""

import select
import subprocess
import time
from itertools import pairwise

from emgd.drivers.profiles.load import load_profile
from tests.support.firmware import ARDUINO, compile_runner, terminal_at
from tests.support.programs import missing, need_program
from tests.support.sources import Reader

BOOTLOADER = ARDUINO / "bootloaders/stk500v2/stk500boot_v2_mega2560.hex"
COMMANDS = b"STOP\nWHORU\n"
ECHO_SKETCH = """
#include <avr/io.h>
int main(void) {
  UCSR0A = 1 << U2X0;
  UBRR0 = 16;
  UCSR0B = 1 << RXEN0 | 1 << TXEN0;
  for (;;)
    if (UCSR0A & 1 << RXC0 && UCSR0A & 1 << UDRE0) UDR0 = UDR0;
}
"""


def written_bytes(link):
    """The first commands' bytes, each with its time since the port was opened."""
    written = []
    with terminal_at(link) as board:
        reader = Reader(load_profile("chords"), port=str(link))
        opened_s = time.monotonic()
        with reader:
            while len(written) < len(COMMANDS):
                assert select.select([board], [], [], 30)[0]
                written += [(time.monotonic() - opened_s, byte) for byte in board.read(100)]
    return written[: len(COMMANDS)]


def test_the_commands_reach_the_sketch_but_would_not_if_sent_at_once(tmp_path):
    if not BOOTLOADER.exists():
        missing("the Arduino core", "arduino-core-avr")
    runner, sketch = compile_runner("run_bootloader", tmp_path), tmp_path / "echo.elf"
    compiler = [need_program("avr-gcc", "gcc-avr"), "-mmcu=atmega2560", "-Os", "-x", "c", "-"]
    subprocess.run([*compiler, "-o", sketch], input=ECHO_SKETCH, text=True, check=True)

    def echo(timed_bytes):
        lines = "".join(f"{time_s} {byte}\n" for time_s, byte in timed_bytes)
        command = [runner, BOOTLOADER, sketch, str(timed_bytes[-1][0] + 0.05)]
        words = subprocess.check_output(command, input=lines, text=True).split()
        return bytes(int(word) for kind, word in pairwise(words) if kind == "uart")

    written = written_bytes(tmp_path / "port")
    assert echo(written) == COMMANDS
    assert echo([(0.01, COMMANDS[0]), *written]) == b""
