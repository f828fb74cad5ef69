"""Runs the self-test at start, daily and after each event."""

import asyncio
from typing import NoReturn

from obewatch.core.messages import SelfTest
from obewatch.monitor.obe_state import ObeState
from obewatch.monitor.selftest import self_test

EVERY_S = 24 * 3600


class Tester:
    def __init__(self, board: ObeState) -> None:
        self.result: SelfTest | None = None
        self._board = board

    async def test(self) -> SelfTest:
        self.result = result = await asyncio.to_thread(self_test)
        failed = result.error or "; ".join(c.name for c in result.checks if not c.passed)
        text = f"The self-test failed, so no result can be trusted: {failed}"
        self._board.alarms.set("self_test", None, None if result.passed else text)
        self._board.tell(result)
        return result

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(EVERY_S)
            await self.test()
