import numpy as np
import pytest

from truebeat.core.samples import merge, pack

NAN = np.nan


def test_sentinels_are_missing_and_zero_watts_is_not():
    samples = pack(
        [1, 2, 3], heart_rate=[0, 255, 90], power=[0, 65535, 255], cadence=[0, 255, None]
    )
    np.testing.assert_equal(samples["heart_rate"], [NAN, NAN, 90])
    np.testing.assert_equal(samples["power"], [0, NAN, 255])
    np.testing.assert_equal(samples["cadence"], [0, NAN, NAN])


def test_an_unknown_channel_is_named():
    with pytest.raises(TypeError, match="pulse"):
        pack([1], pulse=[90])


def test_partial_samples_merge_and_the_first_reading_wins():
    merged = merge(pack([2, 1, 2, 2], heart_rate=[NAN, 100, 101, 170], power=[200, NAN, NAN, 999]))
    np.testing.assert_equal(
        merged[["t", "heart_rate", "power"]].tolist(), [(1, 100, NAN), (2, 101, 200)]
    )
