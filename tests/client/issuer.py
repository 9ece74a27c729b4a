"""An OAuth 2 token endpoint on loopback, which signs JWTs."""

import base64
import json
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.hashes import SHA256

from tests.support.secured import PASSWORD


def new_key():
    return rsa.generate_private_key(65_537, 2_048)


def _encoded(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def key_set(key):
    """The JWKS by which a broker checks the tokens."""
    modulus = _encoded(key.public_key().public_numbers().n.to_bytes(256))
    return json.dumps({"keys": [{"kty": "RSA", "kid": "1", "use": "sig", "alg": "RS256", "n": modulus, "e": "AQAB"}]})


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        issuer = self.server
        issuer.forms.append(dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())))
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        issuer.awake.wait()
        if issuer.answer:
            status, body = issuer.answer
        elif [unquote_plus(part) for part in login.split(":")] == ["pricing", issuer.secret]:
            status, body = 200, {"access_token": issuer.sign(), "token_type": "Bearer", "expires_in": issuer.life_s}
        else:
            status, body = 401, {"error": "invalid_client", "error_description": f"{login} is wrong"}
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) + issuer.bytes_lost))
        self.send_header("Location", issuer.url)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Issuer(ThreadingHTTPServer):
    """Gives tokens to the client `pricing`, or else `answer`: a status and a body. `forms` are the requests."""

    def __init__(self, key, context=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if context:
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if context else 'http'}://127.0.0.1:{self.server_port}/token"
        self.key, self.secret, self.life_s, self.claims = key, PASSWORD, 600, {}
        self.answer, self.bytes_lost, self.forms = None, 0, []
        self.awake = threading.Event()
        self.awake.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.awake.set()
        self.shutdown()
        self.server_close()

    def sign(self, **changes):
        now = round(time.time())
        claims = {"sub": "pricing", "iss": "tests", "aud": "kafka", "iat": now - 1, "exp": now + self.life_s}
        parts = {"alg": "RS256", "kid": "1"}, claims | {"jti": uuid.uuid4().hex} | self.claims | changes
        signed = ".".join(_encoded(json.dumps(part).encode()) for part in parts)
        return f"{signed}.{_encoded(self.key.sign(signed.encode(), padding.PKCS1v15(), SHA256()))}"
