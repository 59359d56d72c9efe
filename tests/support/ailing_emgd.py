"""The emgd command, which ails while a file exists in the folder that AILMENTS names.

``slow`` and ``broken`` afflict the recognizer, and ``hung-disk`` the recording.
"""

import os
import time
from pathlib import Path

from emgd.daemon.recording import recorder
from emgd.daemon.tools.cli.main import main
from emgd.models.recognizer import Recognizer

process, write = Recognizer.process, recorder.EdfWriter.write


def ailing_process(self, chunk):
    folder = Path(os.environ["AILMENTS"])
    if (folder / "slow").exists():
        time.sleep(2 * len(chunk) / self.model.rate_hz)
    if (folder / "broken").exists():
        raise ZeroDivisionError("a bug")
    return process(self, chunk)


def ailing_write(self, *arguments, **options):
    while Path(os.environ["AILMENTS"], "hung-disk").exists():
        time.sleep(0.05)
    return write(self, *arguments, **options)


if __name__ == "__main__":
    Recognizer.process = ailing_process
    recorder.EdfWriter.write, recorder._LONGEST_BACKLOG_S = ailing_write, 1.0
    main()
