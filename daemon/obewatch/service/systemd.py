"""systemd's notification protocol, sd_notify(3). Under any other supervisor it does nothing."""

import logging
import os
import socket

from obewatch.core.messages import Obe
from obewatch.monitor.dispatcher import News, Output

log = logging.getLogger(__name__)


class StatusLine(Output):
    """Shows the OBE state in `systemctl status`."""

    name = "the status line"

    def hear(self, news: News) -> None:
        if isinstance(news, Obe):
            notify(f"STATUS=OBE {news.state}")


def notify(message: str) -> None:
    """Send one assignment, such as `READY=1`. It never waits and never raises."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    # A line break in a status would begin another assignment.
    datagram = " ".join(message.splitlines()).encode(errors="replace")[:2048]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(datagram, address if address[0] == "/" else f"\0{address[1:]}")
    except OSError as error:
        log.warning("cannot tell systemd %s: %s", message.partition("=")[0], error)


def watchdog_interval_s() -> float | None:
    """How often to send `WATCHDOG=1`: a third of the deadline, so that one can go missing."""
    if os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return None
    deadline_us = os.environ.get("WATCHDOG_USEC", "")
    return int(deadline_us) / 3e6 if deadline_us.isdecimal() and int(deadline_us) else None
