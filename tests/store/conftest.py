import pytest

from obewatch.store.journal import Journal
from obewatch.store.ledger import Ledger


@pytest.fixture
async def ledger(tmp_path):
    yield (opened := Ledger(tmp_path))
    await opened.close()


@pytest.fixture
async def journal(tmp_path):
    yield (opened := Journal(tmp_path))
    await opened.close()
