"""A running median. SciPy has one, but to import it would cost the daemon 17 MB."""

from bisect import bisect_left, insort

import numpy as np
from numpy.typing import NDArray


def running_median(samples: NDArray[np.float32], reach: int) -> NDArray[np.float32]:
    """The median of each sample and the `reach` on either side. The ends are mirrored."""
    padded = np.pad(samples, reach, "symmetric").tolist()
    window, medians = sorted(padded[: 2 * reach]), []
    for oldest, newest in zip(padded, padded[2 * reach :], strict=False):
        insort(window, newest)
        medians.append(window[reach])
        del window[bisect_left(window, oldest)]
    return np.array(medians, samples.dtype)
