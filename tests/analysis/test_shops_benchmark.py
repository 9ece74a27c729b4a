"""The arithmetic of the benchmark of realistic shops."""

import numpy as np
import pytest

from tests.benchmarks import shops


def test_a_share_is_of_the_totals_and_has_no_margin_where_every_run_agrees():
    shares, margins = shops.shares_and_margins([[5, 10, 10], [15, 10, 30]])
    assert shares == pytest.approx([0.5, 0.5])
    assert margins == pytest.approx([0, 12.706 * 0.25], rel=1e-4)


def test_each_policys_weakest_shop_and_its_losses_to_the_usual_price_are_named():
    assert shops.conclusions({"hats": np.array([0.9, 0.8, 0.85]), "gigs": np.array([0.7, 0.95, 0.6])}) == [
        "`adaptive` is weakest in gigs, at 0.700. The usual price earns more in: no shop.",
        "`capped-ucb` is weakest in hats, at 0.800. The usual price earns more in: hats.",
    ]


@pytest.mark.process
def test_half_the_best_price_sells_out_and_so_earns_about_half(capsys):
    shops.main(["--runs=2", "--processes=2", "--shop=usual price half"])
    name, *shares = capsys.readouterr().out.splitlines()[2].strip("| ").split(" | ")
    adaptive, capped_ucb, usual = (float(share.split()[0]) for share in shares)
    assert name == "usual price half"
    assert 0.5 <= usual < 0.6 < min(adaptive, capped_ucb)
