import pytest

from tests.support.needs import shared


@pytest.fixture(scope="session")
def records():
    return shared("records")
