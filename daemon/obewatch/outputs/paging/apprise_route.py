"""Mail, SMS, chat and pagers, through Apprise."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress

from obewatch.core.language import Language
from obewatch.core.messages import Alarm, Origin
from obewatch.core.settings.paging import AppriseRoute
from obewatch.outputs.paging.apprise_attempt import Attempt, PageText
from obewatch.outputs.paging.route import Receipts, Undelivered
from obewatch.outputs.paging.wording import PageWords

TIMEOUT_S = 45.0
PASS_AFTER_S = 0.5  # a recipient that takes longer is passed by another thread
MAX_THREADS = 8


class ApprisePages:
    def __init__(
        self, settings: AppriseRoute, dashboard_url: str | None, language: Language
    ) -> None:
        self.name, self._words = settings.name, PageWords(language)
        self._settings, self._dashboard_url = settings, dashboard_url

    async def send(self, alarms: Sequence[Alarm], receipts: Receipts) -> None:
        body = self._words.body(alarms)
        if minutes := self._settings.escalate_after_min:
            body += f"\n{self._words.escalated(minutes)}"
        await self._post(PageText(self._words.title(alarms[0]), body, alarms[0].severity), receipts)

    async def renew(self, active: Sequence[Alarm]) -> None:
        """A sent message does not lapse, so there is nothing to do."""

    async def send_test(self, origin: Origin) -> None:
        title, body = self._words.test_title(origin), self._words.test_body(origin)
        await self._post(PageText(title, body, self._settings.gravest), Receipts())

    async def end_drill(self) -> None:
        """A sent message cannot be withdrawn, so there is nothing to do."""

    async def _post(self, text: PageText, receipts: Receipts) -> None:
        loop = asyncio.get_running_loop()

        def on_taken(receipt: str) -> None:
            with suppress(RuntimeError):  # the daemon has stopped meanwhile
                loop.call_soon_threadsafe(receipts.add, receipt)

        if self._dashboard_url:
            text = text._replace(body=f"{text.body}\n{self._dashboard_url}")
        attempt = Attempt(self._settings, text, receipts.taken, on_taken)
        working, deadline_s = {_in_thread(attempt.work)}, loop.time() + TIMEOUT_S
        while working and (left_s := deadline_s - loop.time()) > 0:
            _, working = await asyncio.wait(working, timeout=min(left_s, PASS_AFTER_S))
            if 0 < len(working) < MAX_THREADS and attempt.has_recipients_waiting:
                working.add(_in_thread(attempt.work))
        if failures := attempt.failures(f"no answer within {TIMEOUT_S:g} s" if working else None):
            raise Undelivered("; ".join(failures))


def _in_thread(work: Callable[[], None]) -> asyncio.Future[None]:
    """Not the loop's pool: a hung gateway would take the threads that look up host names."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        work()
        done.set_result(None)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(done)
