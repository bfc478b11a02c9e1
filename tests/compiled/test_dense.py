from itertools import pairwise

import numpy as np
import pytest

from truebeat.compiled.dense import Layers, forward

WIDTHS = [(90, 64, 64, 40), (26, 48, 32, 9), (3, 17, 5, 1)]


def random_case(widths, rows):
    rng = np.random.default_rng(0)
    shapes = [shape for pair in pairwise(widths) for shape in (pair, pair[1:])]
    layers = Layers.of([rng.normal(0, 0.3, shape) for shape in shapes])
    return layers, rng.normal(size=(rows, widths[0])).astype(np.float32)


@pytest.mark.parametrize("widths", WIDTHS)
def test_layers_of_any_width_give_the_matrix_products(widths):
    layers, inputs = random_case(widths, 300)
    lower = np.maximum(inputs.astype(float) @ layers.first + layers.first_bias, 0)
    upper = np.maximum(lower @ layers.second + layers.second_bias, 0)
    wanted = upper @ layers.head + layers.head_bias
    np.testing.assert_allclose(forward(layers, inputs), wanted, atol=1e-4)


@pytest.mark.parametrize("widths", WIDTHS)
def test_a_row_gets_the_same_bits_whatever_rows_are_beside_it(widths):
    layers, inputs = random_case(widths, 600)
    whole = forward(layers, inputs)
    for start, rows in [*enumerate(range(70)), (100, 257), (599, 1)]:
        part = slice(start, start + rows)
        assert forward(layers, inputs[part]).tobytes() == whole[part].tobytes()


def test_stored_weights_padded_with_zeros_give_the_same_outputs():
    layers, inputs = random_case((26, 24, 24, 9), 40)
    padded = Layers.of([np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, 8)]) for each in layers])
    np.testing.assert_array_equal(forward(padded, inputs)[:, :9], forward(layers, inputs))
