"""The sd_notify protocol: readiness, status and the watchdog."""

import os
import socket
from contextlib import suppress


def notify(*assignments: str) -> None:
    """Tell systemd, if it started this process; see sd_notify(3)."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    address = "\0" + address[1:] if address[0] == "@" else address
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.setblocking(False)
        sock.sendto("\n".join(assignments).encode(), address)


def watchdog_interval_s() -> float | None:
    """How often to send WATCHDOG=1, or None if nothing watches."""
    timeout_us = os.environ.get("WATCHDOG_USEC", "")
    return int(timeout_us) / 4e6 if timeout_us.isdecimal() and int(timeout_us) else None
