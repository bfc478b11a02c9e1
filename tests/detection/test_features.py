import numpy as np

from tests.observing import observed

RNG = np.random.default_rng(0)
EXPECTED = 140 + 20 * np.sin(np.arange(900) / 40)
READING = np.round(EXPECTED + RNG.normal(0, 2, 900))


def test_it_does_not_matter_how_the_gaps_between_readings_are_written():
    kept = np.r_[0, RNG.integers(1, 8, 100).cumsum()]
    blank = np.full(900, np.nan)
    blank[kept] = READING[kept]
    _, with_blanks = observed(blank, EXPECTED, cadence=np.nan)
    _, left_out = observed(
        READING[kept], EXPECTED[kept], dt=np.diff(kept, prepend=-1), cadence=np.nan
    )
    np.testing.assert_array_equal(with_blanks[kept], left_out)


def test_every_column_is_written():
    features = observed(READING, EXPECTED, expected_no_power=120, cadence=88, power=1, power_10=1)[
        1
    ]
    assert features[:, -1].all()
    assert np.isfinite(features).all()
