"""SIGTERM, SIGINT and SIGHUP."""

import signal
import socket
from contextlib import suppress


class ProcessSignals:
    """Handlers only take note; the loop acts between rounds, when the state is whole."""

    def __init__(self) -> None:
        self.stop = self.reload = False
        self.wakeups, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        signal.set_wakeup_fd(self._waker.fileno(), warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._note)

    def wake(self) -> None:
        with suppress(OSError):
            self._waker.send(b"\0")

    def _note(self, number: int, _frame: object) -> None:
        self.reload |= number == signal.SIGHUP
        self.stop |= number != signal.SIGHUP
