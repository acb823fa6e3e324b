import numpy as np
import pytest

from rlamech.mechanisms.highest_bid import Price, _sell_items, _sell_one_item


@pytest.mark.parametrize("price", Price)
@pytest.mark.parametrize("reserve", [0.0, 0.5, 2.0])
@pytest.mark.parametrize("bidders", [1, 2, 5])
def test_one_item_is_sold_as_it_would_be_among_many(price, reserve, bidders):
    values = np.random.default_rng(0).integers(5, size=(2_000, bidders, 1)) / 4  # with many ties
    expected = _sell_items(values, int(price), np.array([reserve]), np.empty(0))
    for part, wanted in zip(_sell_one_item(values, int(price), reserve), expected, strict=True):
        np.testing.assert_array_equal(part, wanted, strict=True)
