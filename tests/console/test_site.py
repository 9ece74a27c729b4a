"""The console over plain HTTP: who gets in, what other sites can do, and what outlives a restart."""

import asyncio
import re
from urllib.parse import urlencode

import psutil
import pytest

from sellthrough.state.database import Database
from sellthrough.state.history import read_history
from tests.support.http import SELLER, SHOP, call
from tests.support.rig import ids, until

OPENING = {"stock": "5", "usual_price": "10", "buyers": "50", "step": "confirm", "form_id": "one"}


def browse(gateway, path, form=None, cookie=None, **headers):
    headers = {"Accept": "text/html", "Cookie": cookie} | {name.replace("_", "-"): it for name, it in headers.items()}
    return call(gateway, path, form and urlencode(form), token=None, headers=headers)


def hidden(reply, name):
    return re.search(f'name="{name}" value="(.*?)"', reply.body.decode())[1]


@pytest.fixture(scope="module")
def cookie(gateway):
    return browse(gateway, "/sign-in", {"token": SELLER}).headers["Set-Cookie"].partition(";")[0]


@pytest.fixture(scope="module")
def form_key(gateway, cookie):
    return {"form_key": hidden(browse(gateway, "/open", cookie=cookie), "form_key")}


def test_only_the_seller_sees_the_pages(gateway, cookie):
    assert [call(gateway, "/", token=token).status for token in (None, SHOP, SELLER)] == [401, 403, 200]
    assert browse(gateway, "/sale?product=a").headers["Location"] == "/sign-in?next=%2Fsale%3Fproduct%3Da"
    forged = cookie[:25] + ("A" if cookie[25] != "A" else "B") + cookie[26:]
    assert [browse(gateway, "/", cookie=sent).status for sent in (cookie, forged)] == [200, 303]
    assert call(gateway, "/v1/products", token=None, headers={"Cookie": cookie}).status == 401
    for token in (SHOP, "wrong", ""):
        refusal = browse(gateway, "/sign-in", {"token": token})
        assert (refusal.status, refusal.headers["Set-Cookie"]) == (403, None)


def test_the_cookie_is_hidden_from_scripts_holds_no_token_and_leads_to_no_other_site(gateway):
    for wanted, location in (("/order?product=a", "/order?product=a"), ("//127.0.0.1:1/", "/"), ("/\\x", "/")):
        reply = browse(gateway, f"/sign-in?{urlencode({'next': wanted})}", {"token": SELLER})
        assert reply.headers["Location"] == location
    assert {"HttpOnly", "SameSite=Lax"} <= set(reply.headers["Set-Cookie"].split("; "))
    assert SELLER not in reply.headers["Set-Cookie"]
    behind_tls = browse(gateway, "/sign-in", {"token": SELLER}, Origin=f"https://{gateway.http}")
    assert "Secure" in behind_tls.headers["Set-Cookie"].split("; ")


def test_another_site_cannot_send_a_form(shared, gateway, cookie, form_key):
    form = OPENING | {"product": "forged"}
    refusals = [
        browse(gateway, "/open", form, cookie),
        browse(gateway, "/open", form | form_key, cookie, Origin="http://127.0.0.1:1"),
        browse(gateway, "/open", form | form_key, cookie, Sec_Fetch_Site="same-site"),
        browse(gateway, "/sign-in", {"token": SELLER}, Sec_Fetch_Site="cross-site"),
    ]
    assert [refusal.status for refusal in refusals] == [403] * 4
    assert call(gateway, "/v1/products/forged").status == 404
    assert "default-src 'none'" in refusals[0].headers["Content-Security-Policy"]


def test_a_form_sent_twice_acts_once_and_an_old_page_cannot_close_the_next_sale(shared, gateway, cookie, form_key):
    def send(path, **form):
        return browse(gateway, path, form | form_key, cookie)

    assert send("/open", **OPENING, product="hat").headers["Location"] == "/sale?product=hat&done=open"
    opened = hidden(browse(gateway, "/sale/close?product=hat", cookie=cookie), "opened")
    assert send("/sale/close?product=hat", opened=opened).status == 303
    assert b"Nothing was opened" in send("/open", **OPENING, product="hat").body
    assert call(gateway, "/v1/products/hat?outlook=false").json["status"] == "closed"
    shared.open("hat")
    assert b"has had a new sale" in send("/sale/close?product=hat", opened=opened).body
    assert call(gateway, "/v1/products/hat?outlook=false").json["status"] == "open"


def test_a_workers_refusal_stands_beside_its_field(shared, gateway, cookie, form_key):
    shared.open("cap", stock=5)
    shared.crowd("cap", ids(3))
    shared.buy_all("cap", ids(3))
    opened = hidden(browse(gateway, "/sale/terms?product=cap", cookie=cookie), "opened")
    form = {"opened": opened, "before.stock": "5", "stock": "2"}
    page = browse(gateway, "/sale/terms?product=cap", form | form_key, cookie).body.decode()
    assert "is below the 3 sold" in re.search('id="stock-error".*?</p>', page)[0]


def test_a_new_price_asks_first(shared, gateway, cookie, form_key):
    shared.open("belt", policy="fixed", price=100)
    opened = hidden(browse(gateway, "/sale/terms?product=belt", cookie=cookie), "opened")
    form = {"opened": opened, "before.price": "100.00", "price": "1.00"} | form_key
    assert b"Check each figure" in browse(gateway, "/sale/terms?product=belt", form, cookie).body
    assert shared.offer("belt", "a")["price"] == "100.00"


def test_the_list_comes_in_pages(shared, gateway, cookie):
    for number in range(30):
        shared.send("commands", {"product_id": f"seat {number:02}", "action": "open", **OPENING})
    shared.flush()

    def listed(**query):
        return re.findall(r">(seat \d+)</a>", browse(gateway, f"/?{urlencode(query)}", cookie=cookie).body.decode())

    until(lambda: listed(search="SEAT", page=2) == [f"seat {number}" for number in range(25, 30)])
    assert listed(search="seat 07") == ["seat 07"]


def test_history_outlives_a_worker_whose_absence_is_shown_and_no_process_outlives_the_gateway(rig):
    async def stock_in_history():
        async with Database(rig.servers.redis_url, rig.cluster.prefix) as database:
            history = await read_history(database, "hat", (await database.ledger("hat")).opened_ms)
        return list(dict.fromkeys(point.remaining for point in history.points))

    def sell(id, stock):
        rig.offer("hat", id)
        rig.buy("hat", id)
        until(lambda: asyncio.run(stock_in_history())[-len(stock) :] == stock)

    gateway, worker = rig.gateway(ready=False), rig.worker()
    rig.open("hat", stock=5)
    sell("a", [4])
    assert b"No worker is running" not in browse(gateway.wait_ready(), "/").body  # with no tokens, and no sign-in
    assert browse(gateway, "/open", OPENING, Origin="http://127.0.0.1:1").status == 403
    worker.stop()
    until(lambda: b"<figure" in (page := browse(gateway, "/sale?product=hat").body) and b"No worker is running" in page)
    assert b"No worker answered" in browse(gateway, "/order?product=hat&arrival=a").body
    rig.worker()
    sell("b", [4, 3])

    children = psutil.Process(gateway.process.pid).children()
    gateway.process.kill()
    assert children
    until(lambda: all(not it.is_running() or it.status() == psutil.STATUS_ZOMBIE for it in children))
