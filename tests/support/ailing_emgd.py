"""The emgd command, with a recognizer that is slow, or raises, while a file of that name exists."""

import os
import time
from pathlib import Path

from emgd.daemon.tools.cli.main import main
from emgd.models.recognizer import Recognizer

process = Recognizer.process


def ailing_process(self, chunk):
    folder = Path(os.environ["AILMENTS"])
    if (folder / "slow").exists():
        time.sleep(2 * len(chunk) / self.model.rate_hz)
    if (folder / "broken").exists():
        raise ZeroDivisionError("a bug")
    return process(self, chunk)


if __name__ == "__main__":
    Recognizer.process = ailing_process
    main()
