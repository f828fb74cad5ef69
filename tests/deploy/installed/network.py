"""A private network, with a recorder and a daemon on its loopback."""

import ctypes
import json
import os
import subprocess
import threading
import urllib.request
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from tests.support import quakes
from tests.support.needs import wait_for
from tests.support.site import Feed

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

# The records are old, which is no fault here.
OLD_RECORDS = "\n[health]\nlate_after_s = 1e10\n"


def _check(result):
    assert result == 0, os.strerror(ctypes.get_errno())


@contextmanager
def private_network(pid=None):
    """Move this thread, and all that it starts, into that process's network or else a new one."""
    with Path("/proc/thread-self/ns/net").open() as ours:
        if pid:
            with Path(f"/proc/{pid}/ns/net").open() as theirs:
                _check(_libc.setns(theirs.fileno(), _CLONE_NEWNET))
        else:
            _check(_libc.unshare(_CLONE_NEWNET))
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield
        finally:
            _check(_libc.setns(ours.fileno(), _CLONE_NEWNET))


class Recorder:
    """A SeedLink server on its usual port. It sends quiet data until it is told to shake."""

    def __enter__(self):
        self._feed, self._next_s = Feed(18000), 0
        self._turn, self._stopping = threading.Lock(), threading.Event()
        self._send(partial(quakes.quiet, 5), 5)
        self._thread = threading.Thread(target=self._keep_sending, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self._feed.close()

    def shake(self):
        self._send(quakes.strong, 120)

    def _keep_sending(self):
        while not self._stopping.wait(1):
            self._send(partial(quakes.quiet, 1), 1)

    def _send(self, make, length_s):
        with self._turn:
            self._feed.send(make(start_s=self._next_s))
            self._next_s += length_s


def fetch(path, **options):
    """From the daemon on its usual port. None if it does not answer with success."""
    request = urllib.request.Request(f"http://127.0.0.1:9464{path}", **options)
    with suppress(OSError), _DIRECT.open(request, timeout=10) as answer:
        return answer.read()
    return None


def api(path):
    return json.loads(wait_for(lambda: fetch(f"/api/v1{path}"), path))


def act(action, token):
    body = json.dumps({"action": action, "target": "all", "by": "Kim"}).encode()
    assert fetch("/api/v1/actions", data=body, headers={"Authorization": f"Bearer {token}"})


def latches():
    """The state of each verdict's alarm, by its event."""
    return {a["event_id"]: a["state"] for a in api("/alarms") if a["kind"] == "obe_exceeded"}


def judge_an_earthquake(recorder):
    """Gives its event's id, once the verdict has latched and the report has been written."""
    wait_for(lambda: fetch("/readyz"), "data to reach the daemon", 300)
    before = latches()
    recorder.shake()
    (event_id,) = wait_for(lambda: latches().keys() - before.keys(), "the verdict")
    wait_for(lambda: fetch(f"/api/v1/events/{event_id}/files/report.html"), "the report", 300)
    assert api(f"/events/{event_id}")["verdict"] == api("/obe")["state"] == "exceeded"
    assert latches()[event_id] == "latched_unacknowledged"
    return event_id


def stored(event_id):
    """The event's document, and its files."""
    (summary,) = [event for event in api("/events") if event["event_id"] == event_id]
    files = {name: fetch(f"/api/v1/events/{event_id}/files/{name}") for name in summary["files"]}
    assert files["manifest.json"]
    return api(f"/events/{event_id}"), files
