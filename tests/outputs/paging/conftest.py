import pytest

from tests.outputs.paging.rig import Alertmanager, webhook_server


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr("obewatch.outputs.paging.sender.RETRY_S", (0.02,))
    monkeypatch.setattr("obewatch.outputs.paging.sender.RENEW_S", 0.1)
    monkeypatch.setattr("obewatch.outputs.paging.pager.REVIEW_S", 0.02)


@pytest.fixture
def webhook():
    with webhook_server() as server:
        yield server


@pytest.fixture
def stopped_alertmanager(tmp_path, webhook):
    return Alertmanager(tmp_path / "alertmanager", webhook)


@pytest.fixture
def alertmanager(stopped_alertmanager):
    with stopped_alertmanager.running():
        yield stopped_alertmanager
