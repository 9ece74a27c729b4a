import pytest

from sellthrough.policies.frontier import frontier


@pytest.mark.parametrize(
    ("prices", "rates", "places"),
    [
        pytest.param([80, 60, 40], [0.25, 0.5, 0.875], [0, 1, 2], id="each earns more, at a falling gain"),
        pytest.param([80, 40], [0.25, 0.375], [0], id="sells more but earns less"),
        pytest.param([80, 40], [0.25, 0.5], [0], id="sells more for the same revenue"),
        pytest.param([80, 56, 48], [0.25, 0.5, 1], [0, 2], id="a mix of its neighbours earns more"),
        pytest.param([0, 40], [0.25, 0.5], [1], id="an empty cell"),
    ],
)
def test_only_prices_that_no_other_price_or_mix_beats_are_kept(prices, rates, places):
    assert frontier(prices, rates) == places
