"""Checks of the schema registry."""

from urllib.parse import urlsplit

from sellthrough.monitoring.checks import Finding
from sellthrough.streams.registry.address import RegistryAddress
from sellthrough.streams.registry.api import RegistryApi, RegistryUnavailable


async def check_registry(address: RegistryAddress) -> list[Finding]:
    findings = []
    is_local = urlsplit(address.url).hostname in ("localhost", "127.0.0.1", "::1")
    if address.login_headers() and not address.uses_tls and not is_local:
        problem = f"the credentials for {address.name} travel unencrypted"
        findings.append(Finding("warning", "registry", problem, "give --schema-registry an https:// URL"))
    try:
        await RegistryApi(address).check()
    except RegistryUnavailable as error:
        problem, _, remedy = str(error).partition("; ")
        findings.append(Finding("error", "registry", problem, remedy))
    return findings
