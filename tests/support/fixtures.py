import pytest

from tests.support.broker import Broker, Subscriber
from tests.support.needs import shared
from tests.support.site import Feed, Site


@pytest.fixture(scope="session")
def records():
    return shared("records")


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path).start()
    yield broker
    broker.stop()


@pytest.fixture
def heard(broker):
    subscriber = Subscriber(broker.port)
    yield subscriber
    subscriber.close()


@pytest.fixture
def feed():
    feed = Feed()
    yield feed
    feed.close()


@pytest.fixture
def new_site(tmp_path, feed):
    """Makes sites on one feed: `new_site(broker, instance="b")`. None is started."""
    sites = []

    def make(broker=None, instance="a"):
        sites.append(Site(tmp_path / f"site-{len(sites)}", feed, broker, instance))
        return sites[-1]

    yield make
    for site in sites:
        site.kill()
        print(site.log)  # shown if the test has failed
    assert not any("Traceback" in site.log for site in sites)


@pytest.fixture
def site(new_site, broker):
    return new_site(broker)
