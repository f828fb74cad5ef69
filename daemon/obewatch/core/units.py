"""Unit conversions. Inside obewatch, acceleration is in g and time is in UTC nanoseconds."""

MS2_PER_G = 9.80665
GAL_PER_G = 980.665
NS = 1_000_000_000
