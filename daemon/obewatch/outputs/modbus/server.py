"""The Modbus TCP server.

pymodbus decodes the requests and encodes the answers. Its own server is not used: that has no cap
on clients, buffers answers without limit for one that does not read, and carries out some writes
(file records, and diagnostics such as "listen only") without asking the data store.
"""

import asyncio
import logging
import struct
import time
from contextlib import suppress

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU, bit_message, register_message

from obewatch.core.settings.connections import Modbus
from obewatch.core.settings.fields import split_address
from obewatch.monitor.dispatcher import LiveWindows, News, Output
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.listening import cannot_listen
from obewatch.outputs.modbus.readings import Readings

PAUSE_S = 0.005  # after each answer, so that no client can keep the event loop busy
WARN_EVERY_S = 60

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, bytes from the unit id on, unit id
_MAX_PDU_BYTES, _READ_PDU_BYTES = 253, 5
_RESPONSES: dict[int, type[ModbusPDU]] = {
    2: bit_message.ReadDiscreteInputsResponse,
    3: register_message.ReadHoldingRegistersResponse,
    4: register_message.ReadInputRegistersResponse,
}
_MAX_INPUTS, _MAX_REGISTERS = 2000, 125  # in one read, by the standard

log = logging.getLogger(__name__)


class ModbusServer(Output):
    name = "Modbus"

    def __init__(self, monitor: Monitor, settings: Modbus) -> None:
        self._settings, self._readings = settings, Readings(monitor)
        self._framer = FramerSocket(DecodePDU(is_server=True))
        # Whether each has sent a request yet, the oldest connection first.
        self._clients: dict[asyncio.StreamWriter, bool] = {}
        self._warned_s = -float(WARN_EVERY_S)

    @property
    def address(self) -> str:
        """`modbus.listen`, with the port that was really taken."""
        port = self._server.sockets[0].getsockname()[1]
        return f"{self._settings.listen.rpartition(':')[0]}:{port}"

    async def start(self) -> None:
        host, port = split_address(self._settings.listen)
        try:
            self._server = await asyncio.start_server(self._connected, host, port, backlog=16)
        except OSError as error:
            raise cannot_listen("modbus.listen", self._settings.listen, error) from None
        log.info("Modbus TCP on %s", self.address)

    def hear(self, news: News) -> None:
        if isinstance(news, LiveWindows):
            self._readings.note(news.windows)

    async def stop(self) -> None:
        self._server.close()
        for client in self._clients:
            client.transport.abort()
        while self._clients:
            await asyncio.sleep(PAUSE_S)

    async def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if self._make_room():
                self._clients[writer] = False
                with suppress(OSError, asyncio.IncompleteReadError):  # OSError includes timeouts
                    await self._serve(reader, writer)
        finally:
            self._clients.pop(writer, None)
            writer.transport.abort()  # an orderly close would wait for a client that does not read

    def _make_room(self) -> bool:
        """A connection that has asked nothing gives way. One that is polling never does."""
        if len(self._clients) < self._settings.max_clients:
            return True
        if silent := next((client for client, asked in self._clients.items() if not asked), None):
            del self._clients[silent]
            silent.transport.abort()
            return True
        if time.monotonic() - self._warned_s >= WARN_EVERY_S:
            self._warned_s = time.monotonic()
            log.warning(
                "A Modbus client was turned away, as %d are connected. If all of them are "
                "wanted, raise modbus.max_clients.",
                len(self._clients),
            )
        return False

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while True:
            async with asyncio.timeout(self._settings.idle_timeout_s):
                header = await reader.readexactly(_HEADER.size)
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if protocol != 0 or not 1 <= length - 1 <= _MAX_PDU_BYTES:
                    return  # this is not Modbus, and nothing marks where a next request begins
                request = await reader.readexactly(length - 1)
                if writer.is_closing():
                    return
                self._clients[writer] = True
                response = self._answer(request)
                response.transaction_id, response.dev_id = transaction, unit
                writer.write(self._framer.buildFrame(response))
                await writer.drain()
            await asyncio.sleep(PAUSE_S)

    def _answer(self, pdu: bytes) -> ModbusPDU:
        function = pdu[0]
        if function not in _RESPONSES:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        request = self._framer.decoder.decode(pdu) if len(pdu) == _READ_PDU_BYTES else None
        most = _MAX_INPUTS if function == 2 else _MAX_REGISTERS
        if request is None or not 1 <= request.count <= most:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        if function == 2:
            if bits := self._readings.discrete_inputs(request.address, request.count):
                return _RESPONSES[function](bits=bits)
        elif registers := self._readings.registers(request.address, request.count):
            return _RESPONSES[function](registers=registers)
        return ExceptionResponse(function, ExcCodes.ILLEGAL_ADDRESS)
