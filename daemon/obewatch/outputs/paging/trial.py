"""Tries a site's routes, without a daemon and without touching its data."""

import asyncio
from collections.abc import Collection

from obewatch.core.messages import Origin
from obewatch.core.settings.site import Config
from obewatch.core.text import quoted
from obewatch.errors import InputError
from obewatch.outputs.paging.occurrences import Occurrences
from obewatch.outputs.paging.route import failure_of
from obewatch.outputs.paging.routes import check_routes, open_routes


async def try_routes(config: Config, only: Collection[str] = ()) -> dict[str, str | None]:
    """For each route, why its test page failed, or None if it was taken."""
    try:
        check_routes(config)
    except InputError as error:
        raise InputError(f"paging.{error}") from None
    opened = open_routes(config.paging, Occurrences(), config.site.language)
    routes = {route.name: route for _, route in opened}
    if not routes:
        raise InputError("no route to try; add [[paging.alertmanager]] or [[paging.apprise]]")
    for name in only:
        if name not in routes:
            raise InputError(f"no route is named {quoted(name)}; choose from {', '.join(routes)}")
    origin = Origin(site=config.site.name, instance=config.site.instance, drill=False)
    names = [name for name in routes if name in only or not only]
    failures = await asyncio.gather(*(failure_of(routes[n].send_test(origin)) for n in names))
    return dict(zip(names, failures, strict=True))
