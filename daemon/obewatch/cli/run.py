"""`obewatch run`: the daemon."""

import os
import signal
import sys

from obewatch.cli._options import SiteFile
from obewatch.cli._site import load_site


def command(config: SiteFile) -> None:
    """Monitor a site until SIGTERM."""
    # Nothing needs cleaning up until the event loop installs its own handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # BLAS would keep a thread and a buffer for each core, here and in the report's process.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    settings, calibration = load_site(config)

    import asyncio

    from obewatch.service.daemon import run
    from obewatch.service.logs import start_logging

    start_logging(settings.log)
    asyncio.run(run(settings, calibration))
