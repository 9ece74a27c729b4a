"""Calling a gateway as any HTTP client would."""

import http.client
import json
from typing import NamedTuple

SHOP, SELLER = "shop-token-0123456789", "seller-token-0123456789"
TOKENS = {"SELLTHROUGH_SHOP_TOKEN": f"an-older-shop-token, {SHOP}", "SELLTHROUGH_SELLER_TOKEN": SELLER}


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def problem(self):
        assert self.headers["Content-Type"] == "application/problem+json"
        assert self.json["status"] == self.status
        return self.status, self.json["code"]


def call(gateway, path, body=None, token=SELLER, key=None, method=None, headers=None, wait_s=None):
    given = {
        "Authorization": token and f"Bearer {token}",
        "Idempotency-Key": key,
        "Prefer": wait_s and f"wait={wait_s}",
        **(headers or {}),
    }
    connection = http.client.HTTPConnection(gateway.http, timeout=60)
    try:
        connection.request(
            method or ("GET" if body is None else "POST"),
            path,
            json.dumps(body) if isinstance(body, dict) else body,
            {name: value for name, value in given.items() if value is not None},
        )
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())
    finally:
        connection.close()
