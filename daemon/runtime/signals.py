"""SIGTERM, SIGINT and SIGHUP, as flags that the loop reads."""

import signal


class Signals:
    """Make it first, on the main thread, so that a signal during start-up is not fatal."""

    def __init__(self) -> None:
        self.must_stop = self.must_reload = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note)

    def _note(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self.must_reload = True
        else:
            self.must_stop = True
