"""A loopback port in front of another: a name that comes to lead elsewhere, or the TLS that the test Redis lacks."""

import asyncio
from contextlib import closing, suppress


class Proxy:
    """New connections go to `target`, and open ones stay. `rewrite` maps bytes in replies to what stands for them."""

    def __init__(self, target, tls=None, rewrite=None):
        self.target, self._tls, self._rewrite = target, tls, rewrite or {}

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=self._tls)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, reader, writer):
        with suppress(OSError, asyncio.CancelledError), closing(writer):
            replies, requests = await asyncio.open_connection("127.0.0.1", self.target)
            await asyncio.gather(self._pipe(reader, requests, {}), self._pipe(replies, writer, self._rewrite))

    @staticmethod
    async def _pipe(reader, writer, rewrite):
        with closing(writer):
            while data := await reader.read(65_536):
                for old, new in rewrite.items():
                    data = data.replace(old, new)
                writer.write(data)
