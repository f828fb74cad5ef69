"""Getting stored messages through a broker that may refuse them."""

import asyncio
import json
from typing import NoReturn

from obewatch.outputs.mqtt.connection import TOO_LARGE, Connection
from obewatch.store.outbox import Outbox, QueuedMessage

ROUTE = "mqtt"
RETRY_S = 2.0
# Under MQTT 3, a broker can refuse a message as too large only by disconnecting.
DISCONNECTS_TO_SHORTEN = 3

_SHORTENED = "Shortened to fit the broker; the API has the whole document"


def shortened(payload: str, steps: int) -> str:
    """An event without its spectra, and then without its sensors too."""
    document = json.loads(payload)
    for sensor in document["sensors"]:
        for component in sensor["components"]:
            component["spectrum"] = component["fourier"] = None
    if steps > 1:
        document |= {"sensors": [], "reasons": document["reasons"][:5], "advisories": []}
    document["notes"].append(_SHORTENED)
    return json.dumps(document, ensure_ascii=False, separators=(",", ":"))


class Delivery:
    """Messages go in order, so an event that is too large is shortened to let the others pass."""

    def __init__(self, outbox: Outbox, prefix: str) -> None:
        self._outbox, self._prefix = outbox, prefix
        self._unanswered = 0  # tries of the oldest message

    async def run(self, link: Connection) -> NoReturn:
        """A broker that stops answering is detected by the keepalive."""
        while True:
            message = await self._outbox.next(ROUTE)
            steps = self._unanswered // DISCONNECTS_TO_SHORTEN
            self._unanswered += 1
            while refusal := await self._send(link, message, steps):
                if refusal == TOO_LARGE and message.kind == "event" and steps < 2:
                    steps += 1
                    link.refused.pop(self._prefix + message.kind, None)  # no cause for an alarm
                else:
                    await asyncio.sleep(RETRY_S)
            self._outbox.done(message)
            self._unanswered = 0

    async def _send(self, link: Connection, message: QueuedMessage, steps: int) -> str | None:
        payload = message.payload
        if steps and message.kind == "event":
            payload = await asyncio.to_thread(shortened, payload, steps)
        return await link.deliver(self._prefix + message.kind, payload)
