import math

import numpy as np
import pytest

from obewatch.core.settings.obe import SpectrumTable
from obewatch.criteria.design import DesignSpectrum

TABLE = SpectrumTable(
    frequency_hz=[0.5, 4.0, 7.0, 40.0],
    horizontal_g=[0.05, 0.4, 0.4, 0.15],
    vertical_g=[0.02, 0.16, 0.3, 0.1],
)


@pytest.mark.parametrize(
    ("vertical", "frequency_hz", "factors"),
    [
        (False, [0.25, 2.5, 9, 33, 100], [0.4716, 3.13, 2.61, 1, 1]),
        (True, [0.25, 3.5, 9, 33, 100], [0.3152, 2.98, 2.61, 1, 1]),
    ],
)
def test_rg160_at_its_corners(vertical, frequency_hz, factors):
    design = DesignSpectrum.rg160(0.2, vertical=vertical)
    assert design.at(frequency_hz) == pytest.approx(0.2 * np.array(factors))


def test_it_is_straight_on_log_log_axes():
    design = DesignSpectrum.rg160(1.0, vertical=False)
    assert design.at(math.sqrt(2.5 * 9)) == pytest.approx(math.sqrt(3.13 * 2.61))


def test_a_table_has_a_column_for_each_direction():
    assert DesignSpectrum.from_table(TABLE, vertical=False).at([2, 5]) == pytest.approx([0.2, 0.4])
    assert DesignSpectrum.from_table(TABLE, vertical=True).at([2, 7]) == pytest.approx([0.08, 0.3])


@pytest.mark.parametrize(
    ("design", "corners_hz"),
    [
        (DesignSpectrum.rg160(0.1, vertical=False), [2.5, 9]),
        (DesignSpectrum.rg160(0.1, vertical=True), [3.5, 9]),
        (DesignSpectrum.from_table(TABLE, vertical=False), [4, 7]),
        (DesignSpectrum((1, 2, 10), (0.1, 0.2, 0.2)), []),
    ],
)
def test_the_grid_is_two_log_spaced_bands_and_the_corners_among_them(design, corners_hz):
    low, high = 2 ** (np.arange(18) / 18), 2 * 5 ** (np.arange(41) / 40)
    assert design.decision_grid() == pytest.approx(sorted([*low, *high, *corners_hz]))
