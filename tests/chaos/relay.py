"""A TCP relay on loopback that can cut the link, or stall it inside a frame."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, server_port):
        self.server_port, self._sockets = server_port, []
        self._stall = threading.Event()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def stall(self):
        """Pass on a part of the next frame, and then nothing more on that connection."""
        self._stall.set()

    def cut(self):
        while self._sockets:
            _close(self._sockets.pop())

    def close(self):
        _close(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(("127.0.0.1", self.server_port))
                self._sockets += [client, server]
                for ends in ((client, server, False), (server, client, True)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, target, downstream):
        with suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if downstream and len(data) > 512 and self._stall.is_set():
                    self._stall.clear()
                    target.sendall(data[:-200])
                    return
                target.sendall(data)
        _close(source)
        _close(target)


def _close(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
