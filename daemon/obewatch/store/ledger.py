"""The permanent record: events and their revisions, alarms, operators' actions and the outbox."""

from pathlib import Path

from obewatch.messages import Action, Alarm, EventDocument
from obewatch.store.database import Database, Format
from obewatch.times import to_ns

FILE_NAME = "obewatch.db"

# A released script is never edited: add the next one.
FORMAT = Format(
    migrations=[
        """
        CREATE TABLE events (
            id TEXT PRIMARY KEY, start_ns INTEGER NOT NULL, end_ns INTEGER NOT NULL,
            verdict TEXT NOT NULL, open INTEGER NOT NULL, revision INTEGER NOT NULL,
            protected INTEGER NOT NULL, stored_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP);
        CREATE INDEX events_by_time ON events (end_ns);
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
        """
    ],
    # A rollback journal leaves one file, which can be read even on a disk gone read-only.
    pragmas="PRAGMA synchronous = FULL",
)

NEWEST_REVISIONS = (
    "SELECT document FROM events JOIN revisions"
    " ON event_id = events.id AND revisions.revision = events.revision"
)
ALL_REVISIONS = "SELECT document FROM revisions WHERE event_id = ? ORDER BY revision"


class Ledger(Database):
    def __init__(self, folder: Path) -> None:
        # The delay lets a verdict reach the broker before the disk thread wakes.
        super().__init__(folder / FILE_NAME, FORMAT, delay_s=0.005)

    def add_revision(self, document: EventDocument, payload: str) -> None:
        self.write(
            "REPLACE INTO revisions VALUES (?, ?, ?)", document.event_id, document.revision, payload
        )
        self.write(
            "INSERT INTO events (id, start_ns, end_ns, verdict, open, revision, protected)"
            " VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE SET start_ns = ?2,"
            " end_ns = ?3, verdict = ?4, open = ?5, revision = ?6, protected = protected OR ?7",
            document.event_id,
            to_ns(document.start),
            to_ns(document.end),
            document.verdict,
            document.open,
            document.revision,
            document.verdict in ("exceeded", "indeterminate"),
        )

    async def events(self, where: str = "TRUE", *values: object, limit: int = -1) -> list[str]:
        """The newest revision of each event that matches, the latest event first."""
        sql = f"{NEWEST_REVISIONS} WHERE {where} ORDER BY end_ns DESC LIMIT ?"
        return [document for (document,) in await self.read(sql, *values, limit)]

    async def revisions(self, event_id: str) -> list[EventDocument]:
        rows = await self.read(ALL_REVISIONS, event_id)
        return [EventDocument.model_validate_json(document) for (document,) in rows]

    async def expired_events(self, days: float) -> list[str]:
        """Events that were never anything but cleared, and are old by sample time and by ours."""
        rows = await self.read(
            "SELECT id FROM events WHERE NOT protected AND NOT open"
            " AND julianday(stored_at) < julianday('now') - ?",
            days,
        )
        return [event_id for (event_id,) in rows]

    def remove_event(self, event_id: str) -> None:
        self.write("DELETE FROM revisions WHERE event_id = ?", event_id)
        self.write("DELETE FROM events WHERE id = ?", event_id)

    def add_alarm_change(self, alarm: Alarm, payload: str) -> None:
        self.write("REPLACE INTO alarm_changes VALUES (?, ?)", alarm.message_id, payload)
        if alarm.state == "normal":
            self.write("DELETE FROM alarms WHERE id = ?", alarm.id)
        else:
            self.write("REPLACE INTO alarms VALUES (?, ?)", alarm.id, payload)

    async def alarms(self) -> list[Alarm]:
        rows = await self.read("SELECT document FROM alarms")
        return [Alarm.model_validate_json(document) for (document,) in rows]

    def add_action(self, action: Action) -> None:
        self.write("INSERT INTO actions (document) VALUES (?)", action.model_dump_json())

    async def actions(self, limit: int) -> list[Action]:
        rows = await self.read("SELECT document FROM actions ORDER BY id DESC LIMIT ?", limit)
        return [Action.model_validate_json(document) for (document,) in rows]
