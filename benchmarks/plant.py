"""The real daemon and Mosquitto, fed by a bare socket so that the sender adds no delay."""

import socket
import struct
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.load import COUNTS_PER_G, RATE_HZ, records, sensor_ids
from benchmarks.versions import CURRENT, Version
from obewatch.core.packet import Packet
from obewatch.groundmotion.synthetic import station_xml
from tests.support.broker import Broker, Subscriber
from tests.support.site import Site


class Wire:
    """Just enough of a SeedLink 4 server for one client."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._sequence = self._listener.getsockname()[1], 0

    def accept(self, *, handshake: bool = True) -> None:
        with self._listener:
            self._client, _ = self._listener.accept()
        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for line in self._client.makefile("rb") if handshake else ():
            if line.strip() == b"END":
                return
            hello = line.startswith(b"HELLO")
            self._client.sendall(
                b"SeedLink v4.0 :: SLPROTO:4.0\r\nbench\r\n" if hello else b"OK\r\n"
            )

    def frames(self, each: Iterable[bytes]) -> bytes:
        frames = []
        for record in each:
            self._sequence += 1
            header = struct.pack("<IQB", len(record), self._sequence, 8)
            frames.append(b"SE2D" + header + b"XX_" + record[8:13] + record)
        return b"".join(frames)

    def send(self, frames: bytes) -> float:
        """Send the frames, and return the time just before they left."""
        sent_s = time.perf_counter()
        self._client.sendall(frames)
        return sent_s

    def close(self) -> None:
        self._client.close()


class Plant:
    def __init__(self, site: Site, wire: Wire, broker: Broker, heard: Subscriber, sensors: int):
        self.site, self.wire, self.broker, self.heard = site, wire, broker, heard
        self.sensors, self.step = sensors, 0
        self.blind_s = 0.0  # from its launch until it had asked for data
        self.process = psutil.Process(site.process.pid)

    def next_step(self, size_g: float, samples: int = 200) -> list[bytes]:
        """Advance one step, and return each sensor's frames for it."""
        self.step += 1
        made = (records(sensor, self.step - 1, size_g, samples) for sensor in range(self.sensors))
        return [self.wire.frames(each) for each in made]

    def hurry(self, steps: int, size_g: float, samples: int = 200) -> None:
        for _ in range(steps):
            self.wire.send(b"".join(self.next_step(size_g, samples)))

    def pace(self, steps: int, size_g: float, samples: int = 200, *, spread: bool = True) -> None:
        """Send in real time, with the sensors spread over each step or all together."""
        due_s = time.perf_counter()
        for _ in range(steps):
            sends = self.next_step(size_g, samples)
            for frames in (sends := sends if spread else [b"".join(sends)]):
                due_s += samples / 200 / len(sends)
                if (early_s := due_s - time.perf_counter()) > 0:
                    time.sleep(early_s)
                self.wire.send(frames)

    def rest(self) -> None:
        """Wait until the daemon has caught up."""
        while self.process.cpu_percent(0.3) > 30:
            pass

    def cpu_s(self) -> float:
        """The CPU time of all the daemon's threads, to the nanosecond."""
        return time.clock_gettime((~self.process.pid << 3) | 2)

    def memory_mb(self) -> float:
        return float(self.process.memory_info().rss / 1e6)

    def heap_mb(self) -> float:
        """The part of that memory which no file backs, and so Linux cannot take back."""
        memory = self.process.memory_info()
        return float((memory.rss - memory.shared) / 1e6)

    def family_mb(self) -> float:
        """The PSS of the daemon and its children, as if no other process shared their pages."""
        total, files = 0, dict[str, int]()
        for process in [self.process, *self.process.children(recursive=True)]:
            with suppress(psutil.Error):
                for mapped in process.memory_maps():
                    total += mapped.anonymous
                    backed = mapped.rss - mapped.anonymous
                    files[mapped.path] = max(files.get(mapped.path, 0), backed)
        return (total + sum(files.values())) / 1e6


@contextmanager
def plant(
    sensors: int,
    *,
    version: Version = CURRENT,
    one_core: bool = False,
    inventory: bool = False,
    **settings: Any,
) -> Iterator[Plant]:
    """A daemon that is ready and connected. `settings` replace sections of its site file."""
    with ExitStack() as stack:
        folder, wire = Path(stack.enter_context(tempfile.TemporaryDirectory())), Wire()
        stack.callback((broker := Broker(folder).start()).stop)
        stack.callback((heard := Subscriber(broker.port, "obewatch/+/+/obe")).close)
        site = Site(folder / "site", wire, broker)
        site.settings["sources"][0] |= {"timeout_s": 600.0, "keepalive_s": 300.0}
        site.settings["sensors"] = [
            {"id": s, "counts_per_g": COUNTS_PER_G} for s in sensor_ids(sensors)
        ]
        if inventory:
            for sensor in site.settings["sensors"]:
                del sensor["counts_per_g"]
                sensor["inventory"] = path = folder / f"{sensor['id']}.xml"
                channels = [Packet(sensor["id"] + c, 0, RATE_HZ, np.zeros(1)) for c in "ENZ"]
                path.write_bytes(station_xml(channels, COUNTS_PER_G))
        site.settings |= settings
        stack.callback(lambda: site.process and site.stop())
        began_s = time.perf_counter()
        site.start(env=version.environment())
        running = Plant(site, wire, broker, heard, sensors)
        if one_core:
            core = running.process.cpu_affinity()[-1:]
            for thread in running.process.threads():
                psutil.Process(thread.id).cpu_affinity(core)
        wire.accept()
        running.blind_s = time.perf_counter() - began_s
        stack.callback(wire.close)
        yield running
        assert "Traceback" not in site.log, site.log
