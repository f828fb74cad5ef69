"""One try at giving a page to each recipient of an Apprise URL who does not have it yet.

A plugin goes through its recipients in turn, asks `is_delivered` before each, and calls
`mark_delivered` after each success. We answer those calls from the page's receipts. A recipient
belongs to the first thread that asks about it, so a second thread can pass one that hangs.
"""

import hashlib
import re
import threading
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import apprise
from apprise.plugins.email import NotifyEmail

from obewatch.core.alarm_kinds import Severity
from obewatch.core.settings.paging import AppriseRoute
from obewatch.errors import InputError
from obewatch.outputs.paging.apprise_service import TONES, Service, load_service, transcribed

MAX_NAMED = 5

# A mail address, a telephone number, or a channel or user. Anything else may be a key.
_PUBLIC = re.compile(r"[\w.+'-]+@[\w.-]+|[+-]?\d{3,15}|[#@][\w.:-]{1,40}")


class PageText(NamedTuple):
    title: str
    body: str
    severity: Severity


class Attempt:
    """`work` runs in threads. `on_taken` is called there, with each new receipt."""

    def __init__(
        self,
        settings: AppriseRoute,
        text: PageText,
        receipts: Collection[str],
        on_taken: Callable[[str], object],
    ) -> None:
        self._settings, self._text = settings, text
        self._receipts, self._on_taken = set(receipts), on_taken
        self._lock = threading.Lock()
        self._url: str | None = None
        self._recipients = 0
        self._owners: dict[str, int] = {}  # the thread for each recipient that has come up
        self._unconfirmed: dict[str, tuple[str, str | None]] = {}  # its name, and why it failed
        self._problems: dict[str, None] = {}  # those of the whole route, in order

    @property
    def has_recipients_waiting(self) -> bool:
        return 0 < len(self._owners) < self._recipients

    def failures(self, unanswered: str | None) -> list[str]:
        """`unanswered` is the cause to give if threads are still waiting."""
        with self._lock:
            by_cause: dict[str, list[str]] = {}
            for name, cause in self._unconfirmed.values():
                if cause := cause or unanswered:
                    by_cause.setdefault(cause, []).append(name)
            named = [f"{_listed(sorted(set(names)))}: {why}" for why, names in by_cause.items()]
            whole = [*self._problems, *([unanswered] if unanswered and not named else [])]
            return sorted(named) + whole

    def work(self) -> None:
        try:
            for service, address in self._services():
                self._notify(service, address)
        except InputError as error:
            self._note(str(error))
        except Exception as error:
            self._note(f"Apprise raised {type(error).__name__}")

    def _services(self) -> Iterator[tuple[Service, str | None]]:
        """Mail gets a connection for each address: one refused copy would fail all the others."""
        self._url = self._url or self._settings.url()  # read for each try, so it can be replaced
        service = load_service(self._settings, self._url)
        if service.mistake:
            self._note(service.mistake)
        if not isinstance(mail := service.plugin, NotifyEmail):
            self._recipients = len(service.plugin)
            yield service, None
            return
        names = dict.fromkeys(sorted(mail.cc | mail.bcc), False)
        names = {address: name for name, address in mail.targets} | names
        self._recipients, mail.cc, mail.bcc = len(names), set(), set()
        mail.request_rate_per_sec = 0
        for address, name in names.items():
            if self._claim(address, _digest(address), mail):
                mail.targets = [(name, address)]
                yield service, address

    def _notify(self, service: Service, address: str | None) -> None:
        plugin, piece = service.plugin, 0
        mine = [] if address is None else [_digest(address)]

        def receipt(key: object, per_message: bool) -> str:
            # A position means another recipient once the URL has been edited.
            scope = plugin.url(privacy=True) if isinstance(key, int) else plugin.service_name
            return _digest(f"{scope} {0 if per_message else piece} {key!r}")

        def blame() -> None:
            """Give the recipients that are still unconfirmed the cause that was last heard."""
            cause = transcript.take_cause()
            with self._lock:
                for each in mine:
                    if (known := self._unconfirmed.get(each)) and known[1] is None:
                        self._unconfirmed[each] = known[0], cause

        def is_delivered(key: object, per_message: bool = False) -> bool:
            nonlocal piece
            if type(key) is object:  # Apprise's own mark, before each piece of a long message
                piece += 1
                return False
            if transcript.lines or transcript.objection:
                blame()
            if claimed := self._claim(key, receipt(key, per_message), plugin):
                mine.append(receipt(key, per_message))
            return not claimed

        def mark_delivered(key: object, per_message: bool = False) -> None:
            if type(key) is not object:
                self._confirm(receipt(key, per_message))

        if address is None:
            plugin.is_delivered, plugin.mark_delivered = is_delivered, mark_delivered
        title, body, severity = self._text
        with transcribed() as transcript:
            transcript.follows_redirects = plugin.redirects
            plain = apprise.NotifyFormat.TEXT
            if service.notifier.notify(body, title, TONES[severity], body_format=plain):
                for each in self._unconfirmed.keys() & mine:
                    self._confirm(each)
            elif self._unconfirmed.keys() & mine:
                blame()
            else:
                self._note(transcript.take_cause())

    def _claim(self, key: object, receipt: str, plugin: object) -> bool:
        """Whether this thread should send to the recipient."""
        with self._lock:
            thread = threading.get_ident()
            if self._owners.setdefault(repr(key), thread) != thread or receipt in self._receipts:
                return False
            self._unconfirmed[receipt] = self._name(key, plugin), None
            return True

    def _confirm(self, receipt: str) -> None:
        with self._lock:
            self._receipts.add(receipt)
            self._unconfirmed.pop(receipt, None)
        self._on_taken(receipt)

    def _note(self, problem: str) -> None:
        with self._lock:
            self._problems[problem] = None

    def _name(self, key: object, plugin: object) -> str:
        if isinstance(key, int) and 0 <= key < 1000:  # a position among the plugin's targets
            targets = getattr(plugin, "targets", None)
            if not (isinstance(targets, list) and key < len(targets) == self._recipients):
                return f"the recipients from number {key + 1}"
            key = targets[key]
        parts = [*_parts(key)]
        if public := [part for part in parts if _PUBLIC.fullmatch(part)]:
            return ", ".join(public)
        if self._recipients == 1:
            return "its recipient"
        longest = max(parts, key=len, default="")
        if shown := min(len(longest) // 4, 4):
            return f"the recipient that ends in {longest[-shown:]!r}"
        return f"recipient {len(self._owners)}"


def _parts(key: object) -> Iterator[str]:
    if isinstance(key, tuple | list | dict):
        for part in [*key.values()][-1:] if isinstance(key, dict) else key:
            yield from _parts(part)
    elif key:
        yield str(key)


def _digest(text: str) -> str:
    """Receipts are stored, and a recipient may be a secret key."""
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + more
