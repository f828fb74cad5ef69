"""The permanent record: events and their revisions, alarms, actions, bypasses and the outbox."""

from pathlib import Path

from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import Action, Alarm, Bypass, EventDocument
from obewatch.errors import InputError
from obewatch.store.database import Database, DatabaseFormat, query

FILE_NAME = "obewatch.db"

# A released script is never edited: add the next one.
FORMAT = DatabaseFormat(
    migrations=[
        """
        CREATE TABLE events (
            id TEXT PRIMARY KEY, revision INTEGER NOT NULL, verdict TEXT NOT NULL,
            open INTEGER NOT NULL, merged INTEGER NOT NULL,
            start_s INTEGER NOT NULL, stop_s INTEGER NOT NULL,
            trigger_ns INTEGER NOT NULL, exceeded_ns INTEGER, samples INTEGER NOT NULL,
            protected INTEGER NOT NULL, stored_at TEXT NOT NULL);
        CREATE TABLE revisions (
            event_id TEXT NOT NULL, revision INTEGER NOT NULL, document TEXT NOT NULL,
            PRIMARY KEY (event_id, revision));
        CREATE TABLE alarms (id TEXT PRIMARY KEY, document TEXT NOT NULL);
        CREATE TABLE alarm_changes (message_id TEXT PRIMARY KEY, document TEXT NOT NULL);
        CREATE TABLE actions (id INTEGER PRIMARY KEY, document TEXT NOT NULL);
        CREATE TABLE outbox (
            id INTEGER PRIMARY KEY, route TEXT NOT NULL, kind TEXT NOT NULL,
            payload TEXT NOT NULL, vital INTEGER NOT NULL);
        CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)
        """,
        """
        CREATE TABLE bypasses (
            sensor TEXT NOT NULL, since TEXT NOT NULL, document TEXT NOT NULL,
            PRIMARY KEY (sensor, since));
        ALTER TABLE events ADD COLUMN sse_exceeded_ns INTEGER
        """,
    ],
    # A rollback journal leaves one file, which can be read even on a disk gone read-only.
    # Its removal is the commit, and only EXTRA syncs that: otherwise a power cut can undo it.
    pragmas="PRAGMA synchronous = EXTRA",
)


def stored_events(folder: Path, event_id: str | None, revision: int | None) -> list[EventDocument]:
    """One event or all, each at this revision or its newest, for a reader beside the daemon."""
    if not (folder / FILE_NAME).exists():
        raise InputError(f"{folder} has no {FILE_NAME}; has the daemon run with this site file?")
    sql = (
        "SELECT document FROM events JOIN revisions ON event_id = id WHERE id = coalesce(?, id)"
        " AND revisions.revision = coalesce(?, events.revision) ORDER BY start_s"
    )
    rows = query(folder / FILE_NAME, FORMAT, sql, event_id, revision)
    return [EventDocument.model_validate_json(document) for (document,) in rows]


class Ledger(Database):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder / FILE_NAME, FORMAT)

    def add_revision(self, document: EventDocument) -> None:
        """If its number is taken, as after a start on an unreadable disk, it gets the next."""
        self.write(
            "INSERT INTO revisions SELECT ?1, n, json_set(?3, '$.revision', n) FROM (SELECT"
            " max(?2, coalesce(max(revision), 0) + 1) AS n FROM revisions WHERE event_id = ?1)",
            document.event_id,
            document.revision,
            document.model_dump_json(),
        )
        # Once in doubt or exceeded, an event is kept for good, however it was settled.
        self.write(
            "REPLACE INTO events VALUES (?1,"
            " (SELECT max(revision) FROM revisions WHERE event_id = ?1), ?3, ?, ?, ?, ?, ?, ?, ?,"
            " ?3 IN ('exceeded', 'indeterminate') OR ?11 IS NOT NULL"
            " OR EXISTS (SELECT 1 FROM events WHERE id = ?1 AND protected), datetime(), ?11)",
            *EventSummary.of(document),
        )

    async def summaries(self) -> list[EventSummary]:
        sql = f"SELECT {', '.join(EventSummary._fields)} FROM events ORDER BY start_s"
        return [EventSummary(*row) for row in await self.read(sql)]

    async def revision(self, event_id: str, number: int) -> EventDocument | None:
        sql = "SELECT document FROM revisions WHERE event_id = ? AND revision = ?"
        rows = await self.read(sql, event_id, number)
        return EventDocument.model_validate_json(rows[0][0]) if rows else None

    async def revisions(self, event_id: str) -> list[EventDocument]:
        sql = "SELECT document FROM revisions WHERE event_id = ? ORDER BY revision"
        rows = await self.read(sql, event_id)
        return [EventDocument.model_validate_json(document) for (document,) in rows]

    async def expired_events(self, days: float) -> list[str]:
        """Events that were never anything but cleared, and were stored that long ago."""
        rows = await self.read(
            "SELECT id FROM events WHERE NOT protected AND NOT open"
            " AND julianday(stored_at) < julianday('now') - ?",
            days,
        )
        return [event_id for (event_id,) in rows]

    def remove_event(self, event_id: str) -> None:
        self.write("DELETE FROM revisions WHERE event_id = ?", event_id)
        self.write("DELETE FROM events WHERE id = ?", event_id)

    def add_alarm_change(self, alarm: Alarm) -> None:
        payload = alarm.model_dump_json()
        self.write("REPLACE INTO alarm_changes VALUES (?, ?)", alarm.message_id, payload)
        if alarm.state == "normal":
            self.write("DELETE FROM alarms WHERE id = ?", alarm.id)
        else:
            self.write("REPLACE INTO alarms VALUES (?, ?)", alarm.id, payload)

    async def alarms(self) -> list[Alarm]:
        rows = await self.read("SELECT document FROM alarms")
        return [Alarm.model_validate_json(document) for (document,) in rows]

    def add_bypass(self, bypass: Bypass) -> None:
        key = bypass.sensor, bypass.since.isoformat()
        self.write("REPLACE INTO bypasses VALUES (?, ?, ?)", *key, bypass.model_dump_json())

    async def bypasses(self) -> list[Bypass]:
        rows = await self.read("SELECT document FROM bypasses ORDER BY since")
        return [Bypass.model_validate_json(document) for (document,) in rows]

    def add_action(self, action: Action) -> None:
        self.write("INSERT INTO actions (document) VALUES (?)", action.model_dump_json())

    async def actions(self, limit: int) -> list[Action]:
        rows = await self.read("SELECT document FROM actions ORDER BY id DESC LIMIT ?", limit)
        return [Action.model_validate_json(document) for (document,) in rows]
