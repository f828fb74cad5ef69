"""Telling several outputs, each of which fails alone."""

import logging
from collections.abc import Callable, Iterable
from typing import TypeVar

Heard = TypeVar("Heard")

log = logging.getLogger(__name__)


def tell(listeners: Iterable[Callable[[Heard], None]], news: Heard) -> None:
    for listener in tuple(listeners):
        try:
            listener(news)
        except Exception:
            log.exception("an output failed to take a message")
