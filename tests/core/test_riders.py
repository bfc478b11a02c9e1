import numpy as np
import pytest

from truebeat.core.riders import EMBEDDING_SIZE, Embedding


def test_an_embedding_survives_storage():
    vector = np.linspace(-1, 1, EMBEDDING_SIZE)
    read = Embedding.from_bytes(Embedding(7, "abc", {"vector": vector}).to_bytes())
    assert (read.rides_learned, read.model_version) == (7, "abc")
    np.testing.assert_equal(read.arrays["vector"], vector)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stored: b"\2" + stored[1:], "format 1, got 2"),
        (lambda stored: stored[:25], "damaged"),
    ],
)
def test_an_embedding_that_cannot_be_read_says_why(spoil, message):
    with pytest.raises(ValueError, match=message):
        Embedding.from_bytes(spoil(Embedding().to_bytes()))
