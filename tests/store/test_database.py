import sqlite3
from contextlib import closing

import pytest

from obewatch.errors import InputError
from obewatch.store.database import DatabaseFormat, connect, query

FIRST = "CREATE TABLE things (name TEXT); INSERT INTO things VALUES ('kept')"
SECOND = "ALTER TABLE things ADD COLUMN size INTEGER DEFAULT 7"


@pytest.fixture
def path(tmp_path):
    connect(tmp_path / "a b?#.db", DatabaseFormat([FIRST])).close()
    return tmp_path / "a b?#.db"


def test_an_older_file_is_migrated_once(path):
    for _ in range(2):
        connect(path, DatabaseFormat([FIRST, SECOND])).close()
        assert query(path, DatabaseFormat([FIRST, SECOND]), "SELECT * FROM things") == [("kept", 7)]


def test_a_migration_that_fails_changes_nothing(path):
    with pytest.raises(sqlite3.OperationalError):
        connect(path, DatabaseFormat([FIRST, f"{SECOND}; DELETE FROM things; DROP TABLE absent"]))
    assert query(path, DatabaseFormat([FIRST]), "SELECT * FROM things") == [("kept",)]


def test_a_newer_file_is_refused_and_left_alone(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 9")
    before = path.read_bytes()
    with pytest.raises(InputError, match="has format 9, and this obewatch knows up to 1"):
        connect(path, DatabaseFormat([FIRST]))
    assert path.read_bytes() == before


async def test_the_ledger_syncs_the_removal_of_its_journal(ledger):
    """In SQLite's rollback mode that removal is the commit, and level 3, EXTRA, syncs it."""
    assert await ledger.read("PRAGMA journal_mode") == [("delete",)]
    assert await ledger.read("PRAGMA synchronous") == [(3,)]
