import numpy as np
import pytest
from scipy.ndimage import median_filter

from obewatch.measures.median import running_median


@pytest.mark.parametrize("length", [1, 5, 200, 201, 900])
def test_it_equals_scipys_even_with_ties_and_few_samples(length):
    samples = np.random.default_rng(length).integers(-30, 30, length).astype(np.float32) / 7
    assert np.array_equal(running_median(samples, 200), median_filter(samples, 401, mode="reflect"))
