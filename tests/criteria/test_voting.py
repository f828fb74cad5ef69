from itertools import permutations, product

import pytest

from obewatch.criteria.voting import vote

WORDS = {"E": "exceeded", "N": "not_exceeded", "U": "indeterminate"}


@pytest.mark.parametrize(
    ("needed", "expected", "cases"),
    [
        (1, "E", "E EN EU ENN ENU EEE"),
        (1, "N", "N NN NU NUU NNU"),
        (1, "U", "U UU UUU"),
        (2, "E", "EE EEN EEU EEE"),
        (2, "N", "NN NNN NNU ENN NNUU"),
        (2, "U", "EN EU NU UU ENU EUU NUU ENNU"),
        (3, "E", "EEE EEEN"),
        (3, "N", "NNN EENNN ENNNU"),
        (3, "U", "EEN NNU EENNNU ENNNUU"),
    ],
)
def test_the_table_in_any_order(needed, expected, cases):
    for case in cases.split():
        for order in set(permutations(case)):
            assert vote([WORDS[letter] for letter in order], needed) == WORDS[expected], case


def test_no_sensor_proves_nothing():
    assert vote([], 1) == "indeterminate"


def test_a_pending_sensor_is_unknown():
    assert vote(["pending"], 1) == "indeterminate"


@pytest.mark.parametrize("needed", [1, 2, 3])
def test_losing_a_sensor_never_makes_an_exceedance(needed):
    for verdicts in product(WORDS.values(), repeat=4):
        if vote(["indeterminate", *verdicts[1:]], needed) == "exceeded":
            assert vote(verdicts, needed) == "exceeded"
