"""Running a catalogue again, whatever has happened to its sales in between."""

import pytest

from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.rules.recent_commands import COMMANDS_REMEMBERED
from tests.support.catalogues import Shop

MUG = "sku,stock,buyers,usual_price\nmug,3,50,10\n"
DELIVERY = "sku,add_stock\nmug,5\n"


@pytest.fixture
def shop(tmp_path):
    shop = Shop(tmp_path)
    shop.run("open", MUG)
    return shop


def sell(shop, count):
    for number in range(count):
        shop.catalog.apply(Arrival("mug", f"a{number}"), shop.now_ms, shop.now_ms)
        assert shop.catalog.apply(Purchase("mug", f"a{number}"), shop.now_ms, shop.now_ms).status == "confirmed"


def forget_commands(shop):
    shop.now_ms += 3_600_000
    for _ in range(COMMANDS_REMEMBERED):
        shop.command("mug", "resume")


@pytest.mark.parametrize("is_forgotten", [False, True])
@pytest.mark.parametrize("since", ["sold out", "updated", "closed", "updated and closed"])
def test_a_second_open_leaves_the_sale_alone(shop, since, is_forgotten):
    sell(shop, 3)
    if is_forgotten:
        forget_commands(shop)
    if "updated" in since:
        shop.command("mug", "update", max_price=15)
    if "closed" in since:
        shop.command("mug", "close")
    change = shop.run("open", MUG)
    assert (change.status, shop.ledger("mug").sale, shop.ledger("mug").remaining) == ("unchanged", 1, 0)
    assert bool(change.warnings) == (since != "sold out")


def test_the_worker_knows_a_row_again_when_redis_could_not_be_asked(shop, tmp_path):
    shop.command("mug", "close")
    saved_again = 'Usual Price;Buyers;Stock;ID\n"$10,00";50;3;mug\n'
    assert shop.apply(Shop(tmp_path).plan("open", saved_again)) == ["applied"]
    assert shop.ledger("mug").status == "closed"


def test_a_second_open_does_not_fail_once_ends_at_has_passed(shop):
    text = f"sku,stock,usual_price,ends_at\nhat,3,10,{shop.now_ms // 1000 + 60}\n"
    shop.run("open", text)
    shop.now_ms += 120_000
    assert shop.run("open", text).status == "unchanged"


def test_other_terms_are_refused_before_they_are_sent(shop):
    other = MUG.replace("3,50", "4,50")
    assert "already open, on other terms" in shop.run("open", other).reasons[0]
    shop.command("mug", "close")
    assert "give --again" in shop.run("open", other).reasons[0]


@pytest.mark.parametrize("was_closed", [True, False])
def test_again_opens_one_sale_at_most_for_each_name(shop, was_closed):
    if was_closed:
        shop.command("mug", "close")
    assert shop.run("open", MUG, again="may").status == ("ready" if was_closed else "unchanged")
    shop.command("mug", "close")
    assert shop.run("open", MUG, again="may").commands == []
    shop.run("open", MUG, again="june")
    assert (shop.ledger("mug").status, shop.ledger("mug").sale) == ("open", 2 + was_closed)


def test_stock_is_added_once_for_each_name(shop):
    stocks = []
    for again in (None, None, "may", "may", None, "june"):
        shop.run("update", DELIVERY, again=again)
        stocks.append(shop.ledger("mug").terms.stock)
    assert stocks == [8, 8, 13, 13, 13, 18]


def test_stock_is_added_once_when_the_first_run_is_still_on_the_topic(shop):
    first = shop.plan("update", DELIVERY)
    shop.command("mug", "update", buyers=60)
    assert shop.apply(first + shop.plan("update", DELIVERY)) == ["applied", "applied"]
    assert shop.ledger("mug").terms.stock == 8


def test_correcting_another_cell_does_not_add_the_stock_again(shop):
    for price in (15, 16, 15):
        shop.run("update", f"sku,add_stock,max_price\nmug,5,{price}\n")
        assert (shop.ledger("mug").terms.stock, shop.ledger("mug").terms.max_price) == (8, 100 * price)


def test_a_corrected_amount_is_refused_under_the_same_name_and_warned_of_without_one(shop):
    corrected = DELIVERY.replace("5", "50")
    shop.run("update", DELIVERY, again="may")
    assert "--again 'may' has already added 5" in shop.run("update", corrected, again="may").reasons[0]
    assert shop.ledger("mug").terms.stock == 8
    assert shop.run("update", DELIVERY).warnings == []
    assert "on top of the 5" in shop.run("update", corrected).warnings[0]


def test_stock_that_may_have_been_added_is_refused(shop):
    shop.run("update", DELIVERY)
    forget_commands(shop)
    assert "cannot tell" in shop.run("update", DELIVERY).reasons[0]
    shop.run("update", DELIVERY, again="may")
    assert shop.ledger("mug").terms.stock == 13


def test_a_row_that_the_worker_refused_can_be_tried_again(shop):
    removal = "sku,add_stock\nmug,-2\n"
    planned = shop.plan("update", removal)
    sell(shop, 2)
    assert shop.apply(planned) == ["refused"]
    assert "below the 2 sold" in shop.run("update", removal).reasons[0]
    shop.command("mug", "update", stock=10)
    assert [shop.run("update", removal).status for _ in range(2)] == ["ready", "unchanged"]
    assert shop.ledger("mug").terms.stock == 8


def test_going_back_to_an_earlier_file_restores_its_terms(shop):
    statuses = [shop.run("update", f"sku,max_price\nmug,{price}\n").status for price in (15, 16, 15, 15)]
    assert (statuses, shop.ledger("mug").terms.max_price) == (["ready", "ready", "ready", "unchanged"], 1_500)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sku,stock\nhat,5\n", "unknown product"),
        ("sku,stock,add_stock\nmug,3,5\n", "not both"),
        ("sku,currency\nmug,EUR\n", "cannot change"),
        ("sku,max_price\nmug,€15\n", "the sale is in USD"),
    ],
)
def test_an_update_is_checked_against_its_sale(shop, text, cause):
    assert cause in shop.run("update", text).reasons[0]


@pytest.mark.parametrize("cell", ["", "0"])
def test_a_product_without_a_delivery_is_unchanged(shop, cell):
    assert shop.run("update", f"sku,add_stock\nmug,{cell}\n").status == "unchanged"
