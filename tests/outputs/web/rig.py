"""A real daemon on ground that a test can shake, and hold in any state while a browser looks."""

import http.client
import json
import threading
import time
from contextlib import contextmanager

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.groundmotion.simulation import simulate
from obewatch.groundmotion.synthetic import COUNTS_PER_G
from tests.support.needs import wait_for
from tests.support.quakes import RATE_HZ, tremor
from tests.support.site import Feed, Site

FIELD, BASE = "XX.FF1..HN", "XX.BASE..HN"
STRONG, WEAK = (6.5, 15), (4.6, 12)  # magnitude and distance
QUIET_S = 8


class Ground:
    """Sends a second of noise each second, and whatever it is told to play at once."""

    def __init__(self, feed, sensors, start_s):
        self.silent = set()  # sensors or channels that send nothing
        self._feed, self._sensors, self._next_s = feed, sensors, start_s
        self._tremor_g = 0.0
        self._random = np.random.default_rng(1)
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._idle, daemon=True)
        self._thread.start()

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def rest(self, seconds):
        self._send(np.zeros((3, seconds * RATE_HZ)))

    def shake(self, size):
        """A tremor under the CAV gate then keeps the event open, until `settle`."""
        self._send(np.array(simulate(*size, seed=3, rate_hz=RATE_HZ)), tremor_g=0.022)

    def spike(self, size_g):
        self._send(np.pad(np.full((3, 1), size_g), ((0, 0), (0, 5 * RATE_HZ - 1))))

    def settle(self):
        self._send(np.zeros((3, (2 * QUIET_S + 4) * RATE_HZ)), tremor_g=0.0)

    def _idle(self):
        while not self._stopped.wait(1):
            self.rest(1)

    def _send(self, motion_g, tremor_g=None):
        motion_g = np.pad(motion_g, ((0, 0), (0, -motion_g.shape[1] % RATE_HZ)))
        seconds = np.arange(motion_g.shape[1]) / RATE_HZ
        with self._lock:
            self._tremor_g = self._tremor_g if tremor_g is None else tremor_g
            for row, frequency_hz in zip(motion_g, (7, 5, 4), strict=True):  # as the ground moves
                row += self._tremor_g * tremor(self._next_s % 2920 + seconds, frequency_hz)
            packets = []
            for sensor in self._sensors:
                counts = np.rint(self._random.normal(motion_g, 5e-5) * COUNTS_PER_G)
                packets += [
                    Packet(sensor + letter, self._next_s * NS, RATE_HZ, row.astype(np.int32))
                    for letter, row in zip("ENZ", counts, strict=True)
                    if not self.silent & {sensor, sensor + letter}
                ]
            self._next_s += len(seconds) // RATE_HZ
            self._feed.send(packets)


class Plant(Site):
    def __init__(self, folder, feed, sensors, ago_s):
        super().__init__(folder, feed)
        self.ground = Ground(feed, list(sensors), int(time.time()) - ago_s)
        self.settings["events"] = {"pre_event_s": QUIET_S, "post_event_s": QUIET_S}
        self.settings["health"] |= {"future_after_s": 1e10}
        self.settings["sensors"] = [
            {"id": sensor, "role": role, "counts_per_g": COUNTS_PER_G}
            for sensor, role in sensors.items()
        ]

    def start(self, **options):
        super().start(**options)
        self.ground.rest(20)
        wait_for(lambda: any(sensor["usable"] for sensor in self.api("health")["sensors"]), "data")
        return self

    def request(self, path, method="GET", body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.body = response.read()
        finally:
            connection.close()
        return response

    def api(self, route):
        status, text = self.get(f"/api/v1/{route}")
        assert status == 200, text
        return json.loads(text)

    def post(self, **body):
        token = f"Bearer {self.token}"
        response = self.request("/api/v1/actions", "POST", json.dumps(body), Authorization=token)
        return response.status, json.loads(response.body)

    def alarm(self, kind):
        return next((alarm for alarm in self.api("alarms") if alarm["kind"] == kind), None)

    def earthquake(self, size):
        """Play one to its close, and give its id."""
        known = [event["event_id"] for event in self.api("events?limit=1")]
        self.ground.shake(size)
        self.ground.settle()

        def closed():
            events = self.api("events?limit=1")
            return [e["event_id"] for e in events if not e["open"] and e["event_id"] not in known]

        return wait_for(closed, "the event to close")[0]

    def wait_for_report(self, event_id):
        def files():
            assert not self.alarm("storage"), self.alarm("storage")["text"]
            return next(e["files"] for e in self.api("events") if e["event_id"] == event_id)

        wait_for(lambda: "report.html" in files(), "the report", 200)


@contextmanager
def plant_in(folder, sensors=None, ago_s=300):
    """Not yet started, so that its settings can be changed."""
    feed = Feed()
    plant = Plant(folder, feed, sensors or {FIELD: "free-field", BASE: "foundation"}, ago_s)
    try:
        yield plant
    finally:
        plant.kill()
        plant.ground.stop()
        feed.close()
        print(plant.log)  # shown if the test has failed
    assert "Traceback" not in plant.log
