"""Three recipients of pages: one always works, and the others can fail or hang."""

import email
import email.policy
import re
import threading
from datetime import datetime

from obewatch.core.alarm_kinds import AlarmKind
from tests.outputs.paging.rig import webhook_server
from tests.outputs.paging.test_recipients import MailServer

WORKING, SAME_ROUTE, OTHER_ROUTE = "shift@plant.example", "manager@plant.example", "gateway"
RECIPIENTS = (WORKING, SAME_ROUTE, OTHER_ROUTE)
_VERDICTS = {
    AlarmKind.OBE_EXCEEDED.headline: "exceeded",
    AlarmKind.OBE_INDETERMINATE.headline: "indeterminate",
}


class _Mailboxes(MailServer):
    def __init__(self):
        super().__init__()
        self.pages = {WORKING: [], SAME_ROUTE: []}

    async def handle_DATA(self, _server, _session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        page = {"title": message["Subject"], "message": message.get_body("plain").get_content()}
        for address in envelope.rcpt_tos:
            self.pages[address].append(page)
        return "250 OK"


class Pagers:
    def __init__(self, folder, stack):
        self._mail, self._gateway = _Mailboxes(), stack.enter_context(webhook_server())
        self._mended = threading.Event()
        self._mail.controller.start()
        stack.callback(self._mail.controller.stop)
        stack.callback(self.mend)
        # The working recipient is listed last, behind both of the others.
        urls = {
            "gateway": f"json://{self._gateway.address}/{OTHER_ROUTE}",
            "mail": self._mail.url(f"to={SAME_ROUTE},{WORKING}"),
        }
        for name, url in urls.items():
            (folder / f"{name}.url").write_text(url)
        self.settings = {"apprise": [{"name": n, "url_file": folder / f"{n}.url"} for n in urls]}

    def fail(self):
        self._mail.answers[SAME_ROUTE], self._gateway.answers[OTHER_ROUTE] = "550 unknown", 500

    def hang(self):
        self._mended.clear()
        self._mail.answers[SAME_ROUTE] = None
        self._gateway.answers[OTHER_ROUTE] = lambda: self._mended.wait() and 200

    def mend(self):
        self._mail.answers.clear()
        self._gateway.answers.clear()
        self._mended.set()

    def verdicts(self, recipient, start, end):
        """What this recipient has been told of shaking that began between these times."""
        mailed = self._mail.pages.get(recipient)
        return [
            _VERDICTS[headline]
            for page in (self._gateway.got(recipient) if mailed is None else list(mailed))
            if (headline := page["title"].removesuffix(" at plant")) in _VERDICTS
            for began in re.findall(r"Shaking began (\S+ \S+) UTC", page["message"])
            if start <= datetime.fromisoformat(f"{began}Z") <= end
        ]
