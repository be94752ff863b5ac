"""The way to one daemon."""

import base64
import http.client
import ssl
import time
from collections.abc import Iterator
from contextlib import closing
from urllib.parse import quote, urlsplit

from freshd._table import Table, decode

# The silence at which a stream is given up, in seconds.
DEAD_AFTER = 3
LONGEST_LINE = 1 << 20


class RefusedError(Exception):
    """An answer other than a stream."""

    def __init__(self, response: http.client.HTTPResponse) -> None:
        super().__init__(f"it answered {response.status}: {response.read(200)!r}")
        asked = response.getheader("Retry-After", "")
        self.pause = min(int(asked), 60) if asked.isdecimal() else 0


# What Daemon.tables raises.
FAILURES = (OSError, ValueError, http.client.HTTPException, RefusedError)


class Daemon:
    def __init__(self, address: str, shard: str, tls: ssl.SSLContext | None, login: str | None) -> None:
        """Takes HOST:PORT or a URL, and USER:PASSWORD. Its error does not repeat the address, which may hold a password."""
        scheme = "https://" if tls else "http://"
        try:
            url = urlsplit(address.strip() if "://" in address else scheme + address.strip())
            host, self._port = url.hostname, url.port
        except ValueError:
            host = None
        if not host or url.scheme not in ("http", "https"):
            raise ValueError("is neither HOST:PORT nor an http or https URL")
        if "@" in url.netloc:
            raise ValueError("holds a login, which Django's error reports would show; use USER and PASSWORD")
        self._host = host
        self.name = url.netloc
        self._tls = (tls or ssl.create_default_context()) if url.scheme == "https" else None
        self._path = f"{url.path.rstrip('/')}/api/v1/shards/{quote(shard, safe='')}/table"
        self._headers: dict[str, str] = {}
        if login:
            self._headers["Authorization"] = "Basic " + base64.b64encode(login.encode()).decode()

    def _connection(self) -> http.client.HTTPConnection:
        if self._tls:
            return http.client.HTTPSConnection(self._host, self._port, timeout=DEAD_AFTER, context=self._tls)
        return http.client.HTTPConnection(self._host, self._port, timeout=DEAD_AFTER)

    def tables(self) -> Iterator[Table]:
        """Yields those of one answer. It returns when the daemon ends the stream, as it does from time to time."""
        with closing(self._connection()) as connection:
            connection.connect()  # the handshake must not add to every table's age
            sent = time.monotonic()
            connection.request("GET", self._path, headers=self._headers)
            response = connection.getresponse()
            if response.status != http.client.OK:
                raise RefusedError(response)
            yield decode(response.readline(LONGEST_LINE), sent, time.monotonic())
            while line := response.readline(LONGEST_LINE):
                yield decode(line, sent, time.monotonic())
