"""Runs the self-test at start, daily and after each event."""

import asyncio
from typing import NoReturn

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.messages import SelfTest
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.dispatcher import Dispatcher
from obewatch.monitor.selftest import self_test

EVERY_S = 24 * 3600


class SelfTester:
    def __init__(self, alarms: Alarms, dispatcher: Dispatcher) -> None:
        self.result: SelfTest | None = None
        self._alarms, self._dispatcher = alarms, dispatcher

    async def test(self) -> SelfTest:
        self.result = result = await asyncio.to_thread(self_test)
        failed = result.error or "; ".join(c.name for c in result.checks if not c.passed)
        text = f"The self-test failed, so no result can be trusted: {failed}"
        self._alarms.set(AlarmKind.SELF_TEST, None, None if result.passed else text)
        self._dispatcher.send(result)
        return result

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(EVERY_S)
            await self.test()
