"""Every output is registered here, and hears news in this order."""

from collections.abc import Iterator

from obewatch.monitor.dispatcher import Output
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.alarm_log import AlarmLog
from obewatch.outputs.mqtt.publisher import Publisher
from obewatch.outputs.paging.pager import Pager
from obewatch.outputs.web.server import WebServer
from obewatch.service.systemd import StatusLine


def outputs_for(monitor: Monitor) -> Iterator[Output]:
    config = monitor.config
    if config.mqtt:  # first, so that nothing stands between a packet and `obe`
        yield Publisher(monitor, config.mqtt)
    yield Pager(monitor)
    yield WebServer(monitor)
    if config.modbus:
        from obewatch.outputs.modbus.server import ModbusServer  # pymodbus loads only if it is used

        yield ModbusServer(monitor, config.modbus)
    yield StatusLine()
    yield AlarmLog()
