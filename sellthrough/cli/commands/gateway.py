"""gateway: serve the HTTP API until stopped."""

import os
from typing import Annotated

from sellthrough.agent.settings import Servers, http_address
from sellthrough.cli import options
from sellthrough.cli.commands.serve import run_with_log
from sellthrough.cli.options import flags_of, setting
from sellthrough.gateway.settings import DEFAULT_HTTP, GatewaySettings

REDIS_CONNECTIONS = 8


@flags_of(options.servers)
def gateway(
    servers: Servers,
    http: Annotated[str, setting("http", "Where to serve, as host:port.")] = DEFAULT_HTTP,
    timeout: Annotated[
        float,
        setting("timeout", "Seconds to wait for a worker's answer, before a 504.", **options.duration(0.001, 3_600)),
    ] = GatewaySettings.timeout_s,
    max_requests: Annotated[
        int, setting("max-requests", "Requests in flight, before a 429.", min=1)
    ] = GatewaySettings.max_requests,
    log_json: Annotated[bool, setting("log-json", "Log one JSON object a line.")] = False,
) -> None:
    """Serve shops over HTTP. Beyond loopback it needs SELLTHROUGH_SHOP_TOKEN or SELLTHROUGH_SELLER_TOKEN."""
    from sellthrough.gateway.server import Gateway

    settings = GatewaySettings(
        http_address(http),
        # These have no flags, which any user of the machine could read.
        os.environ.get("SELLTHROUGH_SHOP_TOKEN", ""),
        os.environ.get("SELLTHROUGH_SELLER_TOKEN", ""),
        timeout,
        max_requests,
    )

    async def serve() -> None:
        await Gateway(settings, servers.cluster, servers.database(REDIS_CONNECTIONS)).run_until_signal()

    run_with_log(serve(), log_json)
