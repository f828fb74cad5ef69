"""The results printed by Kim, Kim and Choi (2010), including its misprints."""

import math

# The paper names no units. These are the ones in which its intercepts make sense.
UNITS = {"a0": "gal", "pga": "g", "rms": "g", "cav": "g·s", "arias": "m/s", "si": "g·s"}
MEASURES = tuple(UNITS)
NAMES = {"a0": "a0", "pga": "PGA", "rms": "RMS", "cav": "CAV", "arias": "Arias", "si": "SI"}
PAIRS = (("pga", "rms"), ("cav", "arias"), ("a0", "si"))
PAIRS_IN_WORDS = ", ".join(f"{NAMES[first]} with {NAMES[second]}" for first, second in PAIRS)
TABLE_2 = ("stress_drop_bar", "kappa_s", "q0", "q_exponent", "crossover_km")
CAV_LIMIT_GS, A0_AT_CAV_LIMIT_GAL = 0.16, 62.6

# fmt: off
# Table 3: log Y = slope · log X + intercept, with a row for each Y and a column for each X.
_SLOPES = (
    (1.0000, 0.9908, 0.9491, 0.7746, 0.5043, 0.9704),
    (0.9613, 1.0000, 0.9565, 0.6537, 0.4895, 0.9292),
    (1.0032, 1.0421, 1.0000, 0.6638, 0.5103, 0.9696),
    (1.2117, 1.2210, 1.1941, 1.0000, 0.6170, 1.1853),
    (1.9667, 1.9674, 1.8826, 1.5429, 1.0000, 1.9079),
    (1.0115, 0.9982, 0.9560, 0.7720, 0.5099, 1.0000),
)
_INTERCEPTS = (
    ( 0.0000,  2.5369,  3.0493,  2.4128,  2.3328, 3.6012),
    (-2.4822,  0.0000,  0.5152, -0.1732, -0.2333, 0.9720),
    ( 3.1307, -0.5416,  0.0000, -0.7255, -0.7845, 0.4739),  # the first has lost its minus sign
    (-2.9540,  0.1113,  0.7634,  0.0000, -0.1262, 1.4360),
    (-4.5992,  0.4073,  1.4219,  0.1659,  0.0000, 2.4820),
    (-3.6799, -1.1176, -0.6015, -1.2470, -1.3207, 0.0000),
)

# Table 4: the cubic c0, the cubic c1, and b. Here a0 is in g.
ATTENUATION = {
    "pga": ( 1.513597,     0.8966798,   -0.09737223,  -0.02079751,
            -1.442872e-3,  1.055586e-3,  1.219790e-4,  2.869758e-4,  1.246264),
    "a0":  (-1.585928,     1.798488,    -0.1291439,   -0.08974919,
             2.541028e-3,  8.188868e-4, -1.901788e-3, -9.664526e-5,  1.037352),
    "cav": ( 0.7712265,    1.775738,    -0.05230469,  -0.02545419,
            -3.053401e-2,  4.235030e-3,  3.657246e-3,  2.722815e-4,  0.8240668),
}
# fmt: on


def regression(y: str, x: str) -> tuple[float, float]:
    """Table 3's slope and intercept."""
    row, column = MEASURES.index(y), MEASURES.index(x)
    return _SLOPES[row][column], _INTERCEPTS[row][column]


def convert(value: float, measure: str, *, to: str) -> float:
    """One measure from another, by Table 3."""
    slope, intercept = regression(to, measure)
    return math.pow(10, slope * math.log10(value) + intercept)
