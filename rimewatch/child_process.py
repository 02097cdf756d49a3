"""A helper process that logs to a file and does not outlive its parent."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_GRACE_S = 20.0


class ChildProcess:
    """Starts at once. Create it in a thread that lives as long as the child should."""

    def __init__(
        self, command: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        with log.open("ab") as output:
            # Its own session keeps Ctrl-C away, so that the parent stops its children in order.
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=env,
                start_new_session=True,
                preexec_fn=_ending_with_parent(),
            )

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def output(self) -> str:
        return self.log.read_text(encoding="utf-8", errors="replace")

    def last_line(self) -> str:
        return self.output().strip().rpartition("\n")[2]

    def stop(self) -> int:
        """Ask it to end, kill it if it will not, and return its exit status."""
        self.process.terminate()
        try:
            return self.process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            return self.kill()

    def kill(self) -> int:
        self.process.kill()
        return self.process.wait()


def _ending_with_parent() -> Callable[[], object] | None:
    """On Linux the kernel ends the child even when the parent was killed with no chance to."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
