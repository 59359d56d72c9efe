"""``emgd calibrate`` as a wearer meets it."""

import contextlib
import os
import pty
import re
import shlex
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from emgd.daemon.tools.calibration.cues import follow_cues
from emgd.daemon.tools.calibration.plan import Plan
from emgd.daemon.tools.calibration.session import Session
from emgd.drivers.profiles.load import load_profile
from emgd.drivers.simulation.simulate import simulate_device
from emgd.drivers.simulation.wearer import SimulatedWearer
from emgd.models.model_file import load_model
from tests.support.calibrating import Pupil
from tests.support.programs import EMGD, hurry, run_emgd, wait_until
from tests.support.worn import GESTURES, Arm, saved, simulated_model, wear


class Terminal:
    """Runs ``emgd`` on a pseudo-terminal, and keeps what it shows, without the escape codes."""

    def __init__(self, *words):
        self._master, slave = pty.openpty()
        environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
        self.process = subprocess.Popen(
            [*EMGD, *map(str, words)], stdin=slave, stdout=slave, stderr=slave, env=environment
        )
        os.close(slave)
        hurry(self.process.pid)  # its training lowers its own priority
        self._shown, self._n_seen = b"", 0
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.finish()
        os.close(self._master)

    @property
    def text(self):
        return re.sub(r"\x1b\[[0-9;?]*[A-Za-z]|\r", "", self._shown.decode(errors="ignore"))

    def expect(self, wanted):
        def is_shown():
            is_over, text = not self._reader.is_alive(), self.text
            assert wanted in text[self._n_seen :] or not is_over, text[-2000:]
            return wanted in text[self._n_seen :]

        wait_until(is_shown, timeout_s=90)
        self._n_seen = self.text.index(wanted, self._n_seen) + len(wanted)

    def answer(self, question, line):
        self.expect(question)
        os.write(self._master, f"{line}\n".encode())

    def finish(self):
        status = self.process.wait(90)
        self._reader.join()
        return status

    def _read(self):
        with contextlib.suppress(OSError):
            while chunk := os.read(self._master, 65536):
                self._shown += chunk


@pytest.mark.timeout(300)
def test_a_device_is_calibrated_through_a_bad_electrode_and_an_interruption(tmp_path, stream_name):
    arm, output = Arm(SimulatedWearer(), {3: 2048}), tmp_path / "hand.emgd"
    output.write_bytes(b"the model before")
    with (
        simulate_device(load_profile("text"), 16, 1000.0) as device,
        device.playing(arm.read),
        follow_cues(stream_name, arm.wearer.perform),
    ):
        plan = ("--gestures", "fist,[red]open", "--repetitions", 2)
        options = ("--name", stream_name, "--device", "text", *device.run_options, "-o", output)
        with Terminal("calibrate", *plan, *options) as terminal:
            terminal.answer("Press Enter to start", "")
            terminal.expect("NOW:  firm squeeze")
            terminal.expect("Electrode 3 is flat")
            terminal.answer("[g] go on anyway", "g")
            terminal.expect("NOW:  [red]open")
            terminal.expect("5 of 7")
            terminal.process.send_signal(signal.SIGINT)
            assert terminal.finish() == 130
        assert "4 of 7 repetitions are saved in" in terminal.text
        assert output.read_bytes() == b"the model before"

        arm.stuck.clear()
        way_on = shlex.split(re.search(r"Go on with: emgd (.*)", terminal.text)[1])
        with Terminal(*way_on) as terminal:
            terminal.answer("Press Enter to start", "")
            terminal.expect("NOW:  walk about")
            terminal.answer("Tab skips everyday movement", "typing\t")
            terminal.expect("false starts were not measured")
            assert "Calibrated: 4 of 4" in terminal.text, terminal.text[-2000:]
            assert terminal.finish() == 0
    assert "NOW:  fist" not in terminal.text
    assert load_model(output).gestures == ("[red]open", "fist")
    previous = re.search(r"Previous model: (.*)", terminal.text)[1]
    assert Path(previous).read_bytes() == b"the model before"


@pytest.mark.timeout(300)
def test_a_bad_model_reaches_the_running_daemon_only_if_the_wearer_insists(tmp_path):
    # One movement under two names, and the other way round in the later repetitions.
    asked = []

    def muddle(cue):
        asked.append(cue)
        return GESTURES[(cue == "a") == (asked.count(cue) == 1)] if cue in ("a", "b") else cue

    pupil = Pupil(obeys=muddle)
    with Session(
        "unseen", Plan(("a", "b"), 2, has_movement=False), pupil.status, tmp_path
    ) as session:
        pupil.run(session.sequencer, take=session.take)

    with wear(saved(simulated_model(), tmp_path)) as worn:
        words = ("calibrate", "--name", worn.daemon.name, "--gestures", "a,b", "--repetitions", 2)
        words += ("--no-movement", "--resume", session.recordings[0])
        unattended = run_emgd(*words, stdin=subprocess.DEVNULL)
        assert unattended.returncode == 1, unattended.stderr
        assert "a and b were taken for each other" in unattended.stdout
        assert "The new model is not in use" in unattended.stdout
        assert worn.daemon.status().model.gestures == GESTURES

        again = re.search(r"To be asked again: emgd (.*)", unattended.stdout)[1]
        with Terminal(*shlex.split(again)) as terminal:
            terminal.answer("Use it anyway?", "y")
            assert terminal.finish() == 0
        assert worn.daemon.status().model.gestures == ("a", "b")
        assert load_model(re.search(r"Previous model: (.*)", terminal.text)[1]).gestures == GESTURES


def test_the_simulated_wearer_takes_the_device_that_is_asked_for():
    with Terminal("calibrate", "--simulate", "--device", "envelope") as terminal:
        terminal.expect("1 × 2000 Hz")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "--simulate"),
        (("--short", "--device", "text"), "there is no usable one"),
        (("--short", "--recipe", "default", "--channels", "1"), "Leave out --recipe, --channels"),
        (("--device", "no-such-board"), "no-such-board"),
        (("--simulate", "--device", "myo"), "text, envelope, sleeve"),
    ],
)
def test_bad_input_gets_one_message(words, cause, stream_name):
    named = () if "--simulate" in words else ("--name", stream_name)
    result = run_emgd("calibrate", *named, *words)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
