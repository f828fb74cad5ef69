"""The engine's clock."""

import time

TICK_S, MAX_STEP_S = 0.25, 0.5


class Clock:
    """Seconds for which the daemon has been listening. Records replayed from the journal get 0.

    While the process is frozen, data pile up unread. That must not count against a sensor, so
    the clock runs no more than a step past the last tick.
    """

    def __init__(self) -> None:
        self._ticked_s, self._at_tick_s = time.monotonic(), 0.0

    def start(self) -> None:
        self._ticked_s = time.monotonic()

    def now_s(self) -> float:
        return self._at_tick_s + min(time.monotonic() - self._ticked_s, MAX_STEP_S)

    def since_tick_s(self) -> float:
        return time.monotonic() - self._ticked_s

    def tick(self) -> float:
        """Returns the real time since the last tick."""
        elapsed_s = self.since_tick_s()
        self._at_tick_s += min(elapsed_s, MAX_STEP_S)
        self._ticked_s += elapsed_s
        return elapsed_s
