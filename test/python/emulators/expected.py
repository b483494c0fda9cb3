"""The right answers to programs/experiments.py, worked out from its circuits."""

import pytest

SAMPLES = {
    "bell": ["00", "11"],
    "low": [[{"000000001": 200}, {"000000100": 200}], [{"100000000": 200}, {"000000000": 200}]],
    "high": {"100": 200},
    "branch": {"11": 200},
}

# cos t, and 1 + sin(t) / 2, to within ten standard errors.
ESTIMATES = [pytest.approx(row, abs=0.05) for row in ([1, 0, -1], [1, 1.5, 1])]
