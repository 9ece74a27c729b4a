"""Ending a session, and slowing down wrong sign-ins."""

import redis

from sellthrough.gateway.console.sessions import WrongSignIns
from tests.console.test_site import browse
from tests.support.http import SELLER, TOKENS
from tests.support.rig import until


def sign_in(gateway):
    """The session's cookie, and the one by which the browser is known."""
    cookies = browse(gateway, "/sign-in", {"token": SELLER}).headers.get_all("Set-Cookie")
    return [cookie.partition(";")[0] for cookie in cookies]


def test_signing_out_ends_that_session_on_every_gateway_and_lost_data_revives_none(shared, gateway):
    other = shared.gateway(env=TOKENS)
    ended, kept = sign_in(gateway)[0], sign_in(gateway)[0]
    assert browse(other, "/", cookie=ended).status == 200
    assert browse(gateway, "/sign-out", {"any": ""}, ended).status == 303
    assert [browse(it, "/", cookie=ended).status for it in (gateway, other)] == [303, 303]
    assert browse(other, "/sale/pause?product=a", {"any": ""}, ended).headers["Location"].startswith("/sign-in")
    assert browse(other, "/", cookie=kept).status == 200
    with redis.Redis.from_url(shared.servers.redis_url) as client:
        client.delete(*client.keys(f"sellthrough:{shared.cluster.prefix}:console:*"))
    assert [browse(other, "/", cookie=it).status for it in (ended, kept)] == [303, 303]


def test_a_sign_out_that_redis_refuses_says_so_and_takes_effect_later(shared, gateway):
    with redis.Redis.from_url(shared.servers.redis_url) as client:
        user = f"gateway-{shared.cluster.prefix}"
        client.execute_command("ACL", "SETUSER", user, "on", ">s3cret", "~*", "+@all", "-del")
        cut_off = shared.gateway("--redis", shared.servers.redis_url.replace("//", f"//{user}:s3cret@"), env=TOKENS)
        cookie = sign_in(cut_off)[0]
        reply = browse(cut_off, "/sign-out", {"any": ""}, cookie)
        assert (reply.status, "Max-Age=0" in reply.headers["Set-Cookie"]) == (503, True)
        assert browse(cut_off, "/", cookie=cookie).status == 303
        client.execute_command("ACL", "SETUSER", user, "+del")
    until(lambda: browse(gateway, "/", cookie=cookie).status == 303)


def test_wrong_sign_ins_make_their_address_wait_but_not_a_browser_that_is_known(gateway):
    known = sign_in(gateway)[-1]
    assert browse(gateway, "/", cookie=known).status == 303
    assert [browse(gateway, "/sign-in", {"token": "wrong"}).status for _ in range(5)] == [403] * 5
    until(lambda: browse(gateway, "/sign-in", {"token": "wrong"}).status == 429)
    assert browse(gateway, "/sign-in", {"token": SELLER}, known).status == 303
    until(lambda: browse(gateway, "/sign-in", {"token": SELLER}).status == 303)


def test_the_wait_doubles_up_to_a_minute_and_is_forgotten():
    wrong, waits = WrongSignIns(), []
    for _ in range(12):
        wrong.add("stranger", 0)
        waits.append(wrong.wait_s("stranger", 0))
    assert waits == [0, 0, 0, 0, 2, 4, 8, 16, 32, 60, 60, 60]
    assert (wrong.wait_s("stranger", 60), wrong.wait_s("seller", 0)) == (0, 0)
    wrong.add("stranger", 1_000)
    assert wrong.wait_s("stranger", 1_000) == 0
