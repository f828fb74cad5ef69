import os

import pytest

pytest_plugins = ["tests.support.fixtures", "tests.support.korean"]

# A test needs a server if it uses one of these fixtures, or its module imports one of these names.
SERVER_FIXTURES = {"broker", "feed"}
SERVER_IMPORTS = {"program", "free_port", "Broker", "ReplayServer", "Site", "Subscriber"}
# These start their servers through a rig of their own.
SERVER_PATHS = (
    "tests/chaos/",
    "tests/deploy/test_notify.py",
    "tests/outputs/paging/test_alertmanager.py",
    "tests/outputs/paging/test_apprise.py",
    "tests/outputs/paging/test_korean.py",
    "tests/outputs/paging/test_trial.py",
    "tests/outputs/web/",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that `make test-quick` leaves out. Others are marked `slow` by hand."""
    for item in items:
        imported = vars(item.module)
        if (
            SERVER_FIXTURES.intersection(item.fixturenames)
            or SERVER_IMPORTS.intersection(imported)
            or item.nodeid.startswith(SERVER_PATHS)
        ):
            item.add_marker("server")
        elif item.nodeid.startswith("tests/cli/"):  # each of these starts Python anew
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything is installed, so a skip means that something was not tested."""
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
