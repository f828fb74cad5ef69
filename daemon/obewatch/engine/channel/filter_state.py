"""What a new buffer needs in order to go on where another left off."""

from collections.abc import Mapping
from typing import Any

FilterState = Mapping[str, Any]
"""The guard's slow state, and perhaps the OSCILLATOR_KEYS, from which a new buffer takes up."""
OSCILLATOR_KEYS = (
    "response",
    "change",
    "history",
)  # each oscillator's state, and the samples just before
