"""Takes up what was stored, if the disk would not give it at the start."""

from obewatch.monitor.alarms import Alarms
from obewatch.monitor.event_log import EventLog
from obewatch.monitor.reviser import Reviser
from obewatch.monitor.verdicts import Verdicts
from obewatch.store.journal import Journal
from obewatch.store.ledger import Ledger
from obewatch.store.outbox import Outbox

UNREAD = "The stored verdicts cannot be read, so an earlier exceedance may be hidden"


async def read_ledger(
    ledger: Ledger, alarms: Alarms, verdicts: Verdicts, book: EventLog, outbox: Outbox
) -> None:
    """Waits until it can. What has happened since the start comes before what was stored."""
    outlines = await ledger.retry_read(ledger.outlines)
    while not ledger.idle and await ledger.flush():  # a waiting revision may be renumbered
        outlines = await ledger.retry_read(ledger.outlines)
    verdicts.learn(outlines)
    book.learn(outlines)
    alarms.learn(await ledger.retry_read(ledger.alarms))
    await ledger.retry_read(outbox.load)


async def read_journal(journal: Journal, spans: list[tuple[int, int]], reviser: Reviser) -> None:
    """These events were resumed without their records."""
    await journal.retry_read(journal.latest_ns)
    for span in spans:
        reviser.add(*span)
