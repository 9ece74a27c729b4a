import asyncio
import ssl

import pytest
import trustme

from sellthrough.agent.settings import settings_from_environment
from sellthrough.errors import InvalidInput, SellthroughError
from sellthrough.sale.events import Arrival
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.api import RegistryApi, RegistryUnavailable
from sellthrough.streams.registry.schemas import Schemas
from tests.registry.stand_in import StandInRegistry, frame

HAT = b'{"product_id": "hat", "arrival_id": "a"}'


async def test_a_schema_is_fetched_once_however_many_ask(registry):
    registry.add("{}", "JSON")
    schemas = Schemas(RegistryAddress(registry.url))
    answers = [*await asyncio.gather(*(schemas.fetch([1]) for _ in range(20))), await schemas.fetch([1])]
    assert [list(answer) for answer in answers] == [[1]] * 21
    assert registry.requests == ["/schemas/ids/1"]


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        ((None, None), "does not answer .*bring it back"),
        ((503, {}), r"is not available \(HTTP 503\)"),
        ((429, {}), "is not available"),
        ((403, {"error_code": 40301}), "refuses the credentials"),
        ((404, {"error_code": 404}), "does not answer as a registry does"),
        ((404, "a proxy's page"), "does not answer as a registry does"),
        ((200, "a login page"), "does not answer as a registry does"),
        ((302, {}), r"HTTP 302"),
    ],
)
async def test_only_the_registrys_own_word_makes_a_schema_unknown(registry, failure, words):
    schemas = Schemas(RegistryAddress(registry.url))
    assert await schemas.fetch([1]) == {}
    registry.failure = failure
    with pytest.raises(RegistryUnavailable, match=words):
        await schemas.fetch([1])
    assert "/elsewhere" not in registry.requests


def test_an_id_that_no_registry_gives_is_not_asked_for(registry, read):
    with pytest.raises(InvalidInput, match="4294967295 is no schema's id"):
        read("arrivals", b"\0\xff\xff\xff\xff")
    assert registry.requests == []


def test_a_frame_is_told_from_json_in_utf_32(registry, read):
    starts_alike = registry.add("{}", "JSON", id=ord("{") * 256 + 1)
    assert read("arrivals", starts_alike + HAT) == Arrival("hat", "a")
    assert read("arrivals", HAT.decode().encode("utf-32-be")) == Arrival("hat", "a")


def test_without_a_registry_the_reason_names_the_flag():
    with pytest.raises(InvalidInput, match=r"schema id 7\); start the workers with --schema-registry"):
        DECODERS["arrivals"].one(frame(7) + HAT)


async def test_a_token_over_tls(tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    with StandInRegistry("Bearer s3cret", tls) as registry:
        with pytest.raises(RegistryUnavailable, match="not trusted; check --schema-registry-ca"):
            await RegistryApi(RegistryAddress(registry.url, token="s3cret")).check()
        assert registry.requests == []
        with pytest.raises(RegistryUnavailable, match="refuses the credentials") as refusal:
            await RegistryApi(RegistryAddress(registry.url, token="s3cret2", ca=ca)).check()
        assert "s3cret" not in str(refusal.value)
        await RegistryApi(RegistryAddress(registry.url, token="s3cret", ca=ca)).check()


async def test_a_subject_that_refuses_the_copies_schema_is_not_waited_for(registry):
    registry.failure = 409, {"error_code": 409}
    with pytest.raises(SellthroughError, match="refuses the worker's schema for the subject offers") as refusal:
        await RegistryApi(RegistryAddress(registry.url)).register("offers", {})
    assert not isinstance(refusal.value, RegistryUnavailable)


def settings(**variables):
    return settings_from_environment({f"SELLTHROUGH_{name}": value for name, value in variables.items()})


URL = "https://127.0.0.1:8081"


def test_faust_gets_the_same_settings_and_shows_no_secret():
    login = {"SCHEMA_REGISTRY_USER": "me", "SCHEMA_REGISTRY_PASSWORD": "s3cret"}
    given = settings(SCHEMA_REGISTRY=URL, **login, AVRO_COPIES="1", UNKNOWN_SCHEMA_WAIT="5")
    assert given.registry == RegistryAddress(URL, "me", "s3cret")
    assert (given.avro_copies, given.unknown_schema_wait_s) == (True, 5)
    assert "s3cret" not in repr(given) + repr(settings(SCHEMA_REGISTRY=URL, SCHEMA_REGISTRY_TOKEN="s3cret"))


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"SCHEMA_REGISTRY": "https://me:s3cret@127.0.0.1"}, "may not hold a user or password"),
        ({"SCHEMA_REGISTRY": "127.0.0.1:8081"}, "must be one http"),
        ({"SCHEMA_REGISTRY": f"{URL},{URL}"}, "must be one http"),
        ({"SCHEMA_REGISTRY": f"{URL}?key=s3cret"}, "must be one http"),
        ({"SCHEMA_REGISTRY": URL, "SCHEMA_REGISTRY_PASSWORD": "s3cret"}, "give both"),
        ({"SCHEMA_REGISTRY": URL, "SCHEMA_REGISTRY_TOKEN": "s3cret\n"}, "neither spaces nor line ends"),
        ({"SCHEMA_REGISTRY": URL, "SCHEMA_REGISTRY_CA": __file__}, "as a PEM file"),
        ({"SCHEMA_REGISTRY": "http://127.0.0.1", "SKIP_SCHEMAS": "7,x"}, "each of --skip-schemas"),
        ({"AVRO_COPIES": "on"}, "--avro-copies needs --schema-registry"),
    ],
)
def test_bad_settings_name_their_cause(variables, words):
    with pytest.raises(InvalidInput, match=words) as refusal:
        settings(**variables)
    assert "s3cret" not in str(refusal.value)
