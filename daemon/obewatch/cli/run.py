"""`obewatch run`: the daemon."""

import signal
import sys

from obewatch.cli._site import SiteFile, load_site


def command(config: SiteFile) -> None:
    """Watch a site until SIGTERM."""
    # Until the event loop takes over, there is nothing to put away.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    settings, calibration = load_site(config)

    import asyncio

    from obewatch.service.logs import start_logging
    from obewatch.service.run import run

    start_logging(settings.log)
    asyncio.run(run(settings, calibration))
