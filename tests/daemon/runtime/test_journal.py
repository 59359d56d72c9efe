import logging
import os
import re
import subprocess
import sys

from emgd.daemon.runtime.journal import LogRelay, StateLog


def lines(caplog, faults, period_s):
    caplog.set_level(logging.INFO)
    log = StateLog()
    for turn, fault in enumerate(faults):
        log.update(fault, f"{fault} at {turn}" if fault else "ready", 1000 + turn * period_s)
    return caplog.messages


def test_each_change_is_one_line_and_lasting_trouble_is_told_once(caplog):
    faults = [None] * 3 + ["no-data", "no-data", "no-device"] * 500 + [None, None, "no-data"]
    assert [line.partition(" (")[0] for line in lines(caplog, faults, 1.0)] == [
        "ready",
        "no-data at 3",
        "no-device at 5",
        "ready",
        "no-data at 1505",
    ]


def test_a_state_that_flaps_is_thinned_out_and_its_last_word_is_true(caplog):
    logged = lines(caplog, [None, "lost-samples"] * 3000 + [None] * 400, 0.1)
    assert len(logged) < 40
    assert "changes not logged" in logged[-2]
    assert logged[-1].startswith("ready")


def test_advice_is_logged_once_though_it_comes_and_goes(caplog):
    log = StateLog()
    for second, advice in enumerate(["calibrate", None, "calibrate"] * 500):
        log.advise(advice, second)
    assert caplog.messages == ["calibrate"]


def test_every_line_reaches_a_slow_reader_or_is_counted_there():
    outlet, inlet = os.pipe()
    relay = LogRelay(inlet)
    with os.fdopen(inlet, "w") as near, os.fdopen(outlet) as far:
        near.write(1000 * f"{'.' * 999}\n")
        near.flush()
        relay.close()
        log = far.read()
    assert 0 < relay.dropped_lines == 1000 - log.count(".\n")
    assert sum(map(int, re.findall(r"(\d+) lines were dropped", log))) == relay.dropped_lines


def test_the_journal_gets_a_priority_on_each_line_and_no_time(tmp_path):
    code = (
        "from emgd.daemon.runtime.journal import log, log_to_stderr; log_to_stderr();"
        "log.info('ready'); log.error('one\\ntwo')"
    )
    with (tmp_path / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        subprocess.run([sys.executable, "-c", code], stderr=journal, env=environment, check=True)
    assert (tmp_path / "journal").read_text() == "<6>ready\n<3>one\n<3>two\n"
