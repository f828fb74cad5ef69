"""Real-time seismic monitoring: was the Operating Basis Earthquake exceeded?

The names in `__all__` are the whole public library. Every submodule is private.
"""

# ruff: noqa: F403, F405
from typing import TYPE_CHECKING

from obewatch.errors import InputError, ObewatchError
from obewatch.version import __version__

__all__ = [
    "EventDocument",
    "InputError",
    "Jma",
    "ObewatchError",
    "__version__",
    "analyze",
    "arias_ms",
    "cav_gs",
    "cav_std_gs",
    "duration_s",
    "fourier_spectrum",
    "jma",
    "pga_g",
    "pgv_cms",
    "psa_g",
    "spectrum_intensity_cms",
]

if TYPE_CHECKING:
    from obewatch.api import *
else:
    # NumPy and numba load with the first use, so that the command line starts at once.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from obewatch import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return list(__all__)
