"""Getting, keeping and renewing tokens, against an endpoint on loopback and with no broker."""

import asyncio
import ssl
import time

import pytest
import trustme
import typer

from sellthrough import Client
from sellthrough.agent.settings import settings_from_environment
from sellthrough.cli.options import flags_of, servers
from sellthrough.errors import InvalidInput
from sellthrough.kafka import tokens
from sellthrough.kafka.security import Security
from sellthrough.kafka.tokens import TokenRefused, TokenUnavailable
from tests.client.issuer import Issuer, new_key
from tests.support.rig import until
from tests.support.secured import PASSWORD

KEY = new_key()
LOGIN = {"sasl": "OAUTHBEARER", "user": "pricing", "password": PASSWORD, "token_url": "https://127.0.0.1/token"}
FILE = {"sasl": "OAUTHBEARER", "token_file": "token"}


@pytest.fixture
def issuer():
    with Issuer(KEY) as issuer:
        yield issuer


def provider(issuer, **changes):
    return Security(**LOGIN | {"token_url": issuer.url} | changes).options["sasl_oauth_token_provider"]


def token(source):
    """Each time in a new event loop."""
    return asyncio.run(source.token())


def test_logins_share_one_token_across_event_loops(issuer):
    issuer.secret = "a:b +%é"
    source = provider(issuer, password=issuer.secret, token_scope="read write", sasl_extensions="a=lkc-1, b=x=y")

    async def many():
        return await asyncio.gather(*(source.token() for _ in range(20)))

    assert len({*asyncio.run(many()), *asyncio.run(many())}) == 1
    assert issuer.forms == [{"grant_type": "client_credentials", "scope": "read write"}]
    assert source.extensions() == {"a": "lkc-1", "b": "x=y"}


@pytest.mark.slow
def test_a_token_is_renewed_ahead_and_outlasts_an_outage(issuer, monkeypatch, caplog):
    monkeypatch.setattr(tokens, "PAUSE_S", 0.1)
    issuer.life_s, issuer.claims = 2, {"exp": None}
    first = token(source := provider(issuer))
    until(lambda: len(issuer.forms) == 2, 1.9)  # with no login to ask for it
    second = until(lambda: (text := token(source)) != first and text)
    issuer.answer = 503, b""
    until(lambda: len(issuer.forms) >= 5)
    assert token(source) == second
    time.sleep(1)
    with pytest.raises(TokenUnavailable, match="HTTP 503"):
        token(source)
    assert caplog.text.count(f"{issuer.server_port} is not available") == 1
    issuer.answer = None
    time.sleep(0.15)
    assert token(source) not in (first, second)


def test_renewal_rests_when_nobody_logs_in(issuer, monkeypatch):
    monkeypatch.setattr(tokens, "PAUSE_S", 0)
    issuer.life_s, issuer.claims = 0.2, {"exp": None}
    token(source := provider(issuer))
    time.sleep(1)
    assert len(issuer.forms) <= 5
    assert token(source)


@pytest.mark.parametrize(
    ("expires_in", "exp", "life_s"), [("90", None, 90), (None, 50, 50), (90, 50, 50), ("x", -9, 300)]
)
def test_a_life_is_the_shorter_of_what_is_said(issuer, expires_in, exp, life_s):
    issuer.answer = 200, {"access_token": issuer.sign(exp=exp and time.time() + exp), "expires_in": expires_in}
    endpoint = tokens.Endpoint(issuer.url, "pricing", PASSWORD, None, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    assert endpoint.fetch().life_s == pytest.approx(life_s, abs=5)


@pytest.mark.parametrize(
    ("answer", "kind", "cause"),
    [
        ((400, {"error": "invalid_scope", "error_description": "s3cret"}), TokenRefused, "check --kafka-token-scope"),
        ((403, {"error": ["s3cret"]}), TokenRefused, "--kafka-password"),
        ((200, b"<html>s3cret"), TokenRefused, "check --kafka-token-url"),
        ((200, {"access_token": "s3cret\x01a=b"}), TokenRefused, "without a token"),
        ((302, b""), TokenRefused, "HTTP 302"),
        ((429, b"s3cret"), TokenUnavailable, "HTTP 429"),
    ],
)
def test_a_refusal_is_told_from_an_outage_and_not_asked_again_at_once(issuer, answer, kind, cause):
    issuer.answer, source = answer, provider(issuer, token_url=f"{issuer.url}?key=s3cret")
    for _ in range(3):
        with pytest.raises(kind, match=cause) as failure:
            token(source)
    assert isinstance(failure.value, OSError)
    assert ("s3cret" in str(failure.value), len(issuer.forms)) == (False, 1)


def test_a_cut_answer_and_silence_are_outages(issuer, monkeypatch):
    issuer.answer, issuer.bytes_lost = (200, b'{"access_'), 9
    with pytest.raises(TokenUnavailable):
        token(provider(issuer))
    monkeypatch.setattr(tokens, "TIMEOUT_S", 0.1)
    issuer.awake.clear()
    with pytest.raises(TokenUnavailable, match="Timeout"):
        token(provider(issuer))


def test_no_proxy_sees_a_secret_in_the_clear(issuer, monkeypatch):
    with Issuer(KEY) as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        token(provider(issuer))
    assert (len(issuer.forms), proxy.forms) == (1, [])


def test_the_certificate_of_an_endpoint_is_checked(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Issuer(KEY, context) as issuer:
        with pytest.raises(TokenRefused, match="check --kafka-token-ca"):
            token(provider(issuer, ca=tmp_path / "ca.pem"))
        assert token(provider(issuer, token_ca=tmp_path / "ca.pem"))


def test_a_file_is_read_anew_and_may_be_away_while_its_token_lasts(issuer, tmp_path):
    file = tmp_path / "token"
    source = Security(**FILE | {"token_file": file}).options["sasl_oauth_token_provider"]
    for text in ("opaque", issuer.sign()):
        file.write_text(f"{text}\n")
        assert token(source) == text
        file.write_text("")
        assert token(source) == text
    file.write_text(issuer.sign(exp=1))
    token(source)
    file.write_text('{"access_token": "s3cret"}')
    with pytest.raises(TokenRefused, match="must hold one token and nothing else"):
        token(source)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sasl": "oauthbearer"}, "needs one of"),
        (LOGIN | FILE, "needs one of"),
        (LOGIN | {"password": None}, "its secret in --kafka-password"),
        (LOGIN | {"sasl": "plain"}, "need --kafka-sasl OAUTHBEARER"),
        (FILE | {"password": "s3cret"}, "takes no"),
        (FILE | {"token_scope": "a"}, "need --kafka-token-url"),
        *((FILE | {"sasl_extensions": text}, "name=value") for text in ("s3cret", "auth=a", "a_b=c", "a=b\x01c")),
        *(
            (LOGIN | {"token_url": url}, "https://")
            for url in (
                "http://login.invalid/s3cret",
                "http://127.0.0.1.invalid",
                "https://a:s3cret@127.0.0.1",
                "https://127.0.0.1:s3cret",
                "https://127.0.0.1/a b",
                "https://",
                "file:///s3cret",
            )
        ),
    ],
)
def test_settings_that_cannot_work_are_refused_at_once(settings, cause):
    with pytest.raises(InvalidInput, match=cause) as refused:
        Security(**settings)
    assert "s3cret" not in str(refused.value)


@pytest.mark.parametrize("settings", [FILE, LOGIN | {"token_scope": "s", "token_ca": "c", "sasl_extensions": "a=b"}])
def test_flags_variables_and_keywords_agree(settings, monkeypatch):
    keywords, app, made = {f"kafka_{name}": value for name, value in settings.items()}, typer.Typer(), []
    variables = {f"SELLTHROUGH_{name.upper()}": value for name, value in keywords.items()}
    app.command()(flags_of(servers)(lambda servers: made.append(servers.cluster)))
    monkeypatch.setattr("sellthrough.client.async_client.Connection", made.append)
    app([f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()], standalone_mode=False)
    Client(**keywords)
    made.append(settings_from_environment(variables).servers.cluster)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    app([], standalone_mode=False)
    Client()
    assert [{name: str(getattr(each.security, name)) for name in settings} for each in made] == [settings] * 5
    assert "s3cret" not in repr(made)
