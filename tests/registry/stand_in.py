"""A small server with the part of Confluent's registry API that serializers and workers use, and ways to fail."""

import json
import re
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class StandInRegistry:
    def __init__(self, authorization=None, tls=None):
        self.authorization = authorization
        self.failure = None  # a status and a body for every request; a status of None drops the connection
        self.fails_to_compile = False  # as Karapace can, when asked for format=serialized
        self.schemas, self.subjects, self.requests = {}, defaultdict(list), []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, schema, kind="AVRO", references=(), subject="any", id=None):
        """Returns the frame that its records start with. `references` are pairs of a name and a subject."""
        listed = [{"name": name, "subject": other, "version": 1} for name, other in references]
        text = schema if isinstance(schema, str) else json.dumps(schema)
        return frame(self._register(subject, {"schema": text, "schemaType": kind, "references": listed}, id))

    def _register(self, subject, given, id=None):
        schema = _normal(given)
        id = id or next((id for id, known in self.schemas.items() if known == schema), len(self.schemas) + 1)
        self.schemas[id] = schema
        if id not in self.subjects[subject]:
            self.subjects[subject].append(id)
        return id

    def _version(self, subject, id):
        return {"subject": subject, "id": id, "version": self.subjects[subject].index(id) + 1} | self.schemas[id]

    def answer(self, path, authorization, given):
        self.requests.append(path)
        if self.failure:
            return self.failure
        if authorization != self.authorization:
            return 401, {"error_code": 401, "message": f"not {authorization}"}
        if self.fails_to_compile and "format=serialized" in path:
            return 500, {"error_code": 500}
        path = urlsplit(path).path
        if path == "/subjects":
            return 200, list(self.subjects)
        if match := re.fullmatch(r"/schemas/ids/(\d+)", path):
            schema = self.schemas.get(int(match[1]))
            return (200, schema) if schema else (404, {"error_code": 40403, "message": "Schema not found"})
        if not (match := re.fullmatch(r"/subjects/([^/]+)(/versions)?(?:/(\d+))?", path)):
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        subject = unquote(match[1])
        if given and match[2]:
            return 200, self._version(subject, self._register(subject, given))
        for version, id in enumerate(self.subjects.get(subject, ()), 1):
            if self.schemas[id] == _normal(given) if given else str(version) == match[3]:
                return 200, self._version(subject, id)
        return 404, {"error_code": 40401, "message": "Subject not found"}


def frame(schema_id):
    return b"\0" + schema_id.to_bytes(4)


def _normal(given):
    """Confluent's registry leaves out the type of an Avro schema, and references where there are none."""
    return {
        key: given[key] for key in ("schema", "schemaType", "references") if given.get(key) not in (None, [], "AVRO")
    }


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        given = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        status, document = self.server.registry.answer(self.path, self.headers.get("Authorization"), given)
        if status:
            body = json.dumps(document).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
