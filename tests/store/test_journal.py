from obewatch.engine.channel.state import NEVER
from obewatch.store.journal import Journal, JournalRecord


async def fill(journal, count, size):
    for second in range(count):
        journal.add(JournalRecord(second, second + 1, bytes(size)))
        await journal.flush()


async def starts(journal, start=-NEVER, end=NEVER):
    return [entry.start_ns for entry in await journal.records(start, end)]


async def test_records_are_found_by_time_and_come_as_they_came(journal):
    for start in (20, 0, 30, 10):
        journal.add(JournalRecord(start, start + 10, b"record"))
    assert await starts(journal, 10, 30) == [20, 10]


async def test_old_records_go(journal):
    await fill(journal, 5, 10)
    journal.write("UPDATE batches SET stored_s = stored_s - 7200 WHERE start_ns < 3")
    await journal.prune(hours=1, max_mb=16)
    assert await starts(journal) == [3, 4]


async def test_a_journal_over_its_size_loses_its_oldest(journal):
    await fill(journal, 40, 2**16)
    await journal.prune(hours=1, max_mb=1)
    kept = await starts(journal)
    assert 12 <= len(kept) <= 16
    assert kept == list(range(40 - len(kept), 40))


async def test_without_a_disk_the_newest_records_wait_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("obewatch.store.journal.MAX_WAITING_MB", 1)
    journal = Journal(tmp_path / "absent")
    await fill(journal, 10, 300_000)
    assert journal.error
    assert await starts(journal) == [7, 8, 9]

    (tmp_path / "absent").mkdir()
    assert await journal.flush()
    assert (journal.error, await starts(journal)) == (None, [7, 8, 9])
    await journal.close()
