"""What the node's port answers besides the websocket: the page, health, metrics and the API."""

import asyncio
import re
from functools import lru_cache
from hashlib import blake2b
from http import HTTPStatus
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Final, cast
from urllib.parse import parse_qs

import orjson
import segno
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from fairfill.rpc import http_api
from fairfill.rpc.asyncapi import with_server
from fairfill.rpc.typescript import typescript_types
from fairfill.server.admission import HANDSHAKE_SECONDS, Admission, Seat
from fairfill.server.context import Context
from fairfill.server.metrics import Metrics
from fairfill.server.origins import Origins
from fairfill.server.proxies import listed
from fairfill.wire.errors import RpcError

JSON: Final = "application/json"
PROMETHEUS: Final = "text/plain; version=0.0.4; charset=utf-8"
TEXT: Final = "text/plain; charset=utf-8"
HOST: Final = re.compile(r"([\w.-]{1,253}|\[[0-9a-fA-F:.]+\])(:\d{1,5})?", re.ASCII)
PAGE_TYPES: Final = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
QR_BYTES_MAX: Final = 400
POLICY: Final = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'self'"


def _response(status: int, content_type: str, body: bytes) -> Response:
    headers = {
        "Content-Type": content_type,
        "Content-Length": str(len(body)),
        "Connection": "close",
        "Cache-Control": "no-cache",
        "Content-Security-Policy": POLICY,
        "X-Content-Type-Options": "nosniff",
    }
    return Response(status, HTTPStatus(status).phrase, Headers(headers), body)


@lru_cache(maxsize=256)
def _read_file(path: Path, modified_ns: int) -> tuple[bytes, str]:
    """Its bytes, and a validator that is the same on every node of a cluster."""
    body = path.read_bytes()
    return body, f'"{blake2b(body, digest_size=12).hexdigest()}"'


def _file_response(path: Path, request: Request) -> Response:
    body, tag = _read_file(path, path.stat().st_mtime_ns)
    # A proxy that compresses the file makes its validator a weak one.
    held = [each.removeprefix("W/") for each in listed(request.headers.get_all, "If-None-Match")]
    if tag in held or "*" in held:
        headers = Headers({"ETag": tag, "Cache-Control": "no-cache", "Connection": "close"})
        return Response(304, "Not Modified", headers, b"")
    response = _response(200, PAGE_TYPES[path.suffix], body)
    response.headers["ETag"] = tag
    return response


def may_keep_alive(request: Request, response: Response) -> bool:
    headers = request.headers
    has_body = "Content-Length" in headers or "Transfer-Encoding" in headers
    wants_close = "close" in [each.lower() for each in listed(headers.get_all, "Connection")]
    is_served = response.status_code in (200, 304)
    return is_served and request.protocol == "HTTP/1.1" and not (has_body or wants_close)


def refusal(status: int, why: str) -> Response:
    return _response(status, TEXT, f"{why}\n".encode())


def api_response(request: Request, status: int, body: bytes) -> Response:
    response = _response(status, JSON, body)
    # An origin that is not allowed has been refused by now.
    for origin in request.headers.get_all("Origin")[:1]:
        response.headers["Access-Control-Allow-Origin"] = origin
    response.headers["Vary"] = "Origin"
    if status == 429:
        response.headers["Retry-After"] = "1"
    if getattr(request, "method", "GET") == "HEAD":
        response.body = b""
    return response


def health_response(health: dict[str, object]) -> Response:
    return _response(200 if health["status"] == "ok" else 503, JSON, orjson.dumps(health))


def _asyncapi_response(request: Request, seat: Seat, is_secure: bool) -> Response:
    headers = request.headers.get_all
    hosts = headers("Host")
    if seat.is_proxy:
        hosts = listed(headers, "X-Forwarded-Host")[:1] + hosts
        is_secure = is_secure or listed(headers, "X-Forwarded-Proto")[:1] == ["https"]
    host = next(filter(HOST.fullmatch, hosts), "localhost")
    return _response(200, JSON, with_server(host, is_secure))


def _qr_response(query: str) -> Response:
    text = parse_qs(query).get("text", [""])[0]
    if not 0 < len(text.encode()) <= QR_BYTES_MAX:
        return refusal(400, f"give a `text` of 1 to {QR_BYTES_MAX} bytes")
    picture = BytesIO()
    # Choosing the best mask takes most of the time, and any mask scans from a screen.
    segno.make_qr(text, mask=2).save(picture, kind="svg", light="white", omitsize=True)
    return _response(200, PAGE_TYPES[".svg"], picture.getvalue())


def _page_files() -> dict[str, Path]:
    """Only these are served, so no path from a request ever reaches the file system."""
    client = find_spec("fairfill_client")
    directory = Path(client.origin).parent / "web" if client and client.origin else None
    paths = directory.rglob("*") if directory else ()
    files = {
        f"/{path.relative_to(directory or '').as_posix()}": path
        for path in paths
        if path.suffix in PAGE_TYPES
    }
    return files | {"/": files["/index.html"]} if "/index.html" in files else files


class Site:
    def __init__(self, context: Context, admission: Admission, metrics: Metrics) -> None:
        self.context = context
        self.admission = admission
        self.metrics = metrics
        self.origins = Origins(context.settings)
        self.files = _page_files()

    def answer(self, request: Request, seat: Seat, is_secure: bool) -> Response | None:
        """None for a websocket handshake, or a call under `/api/`, that may go ahead."""
        path, method = request.path.partition("?")[0], getattr(request, "method", "GET")
        # HAProxy's health check sends OPTIONS.
        allowed = ("GET", "HEAD", "OPTIONS") if path == "/health" else ("GET", "HEAD")
        if method not in allowed:
            response = refusal(405, "this port answers only GET; the API is a websocket at /ws")
            response.headers["Allow"] = ", ".join(allowed)
            return response
        try:
            if self.admission.is_own(request.path):
                seat.lift_rate_limits()
            else:
                seat.claim(request.headers.get_all, is_page=path in self.files)
        except RpcError as error:
            return refusal(429, error.message)
        if path == "/ws" or path.startswith(http_api.PREFIX):
            why = self.origins.refusal(request.headers.get_all, seat)
            return None if why is None else refusal(403, why)
        file = self.files.get(path)
        if path == "/asyncapi.json":
            response = _asyncapi_response(request, seat, is_secure)
        elif path == "/qr.svg":
            response = _qr_response(request.path.partition("?")[2])
        else:
            response = self._get(path) if file is None else _file_response(file, request)
        if method == "HEAD":
            response.body = b""
        return response

    def _get(self, path: str) -> Response:
        if path == "/health":
            return self._health()
        if path == "/metrics":
            text = self.metrics.text(self.context.role, self.admission)
            return _response(200, PROMETHEUS, text)
        if path == "/wire.d.ts":
            return _response(200, TEXT, typescript_types())
        return refusal(404, "not found; the API is a websocket at /ws, and /api/METHOD reads")

    def _health(self) -> Response:
        context = self.context
        trouble, head = context.role.trouble(), context.chain.head
        health = {
            "status": trouble or "ok",
            "role": context.role.name,
            "height": head.height,
            "time": head.time,
        }
        return health_response(health)


class Reloading(asyncio.Protocol):
    """Answers whoever comes while the node has no chain to serve."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        asyncio.get_running_loop().call_later(HANDSHAKE_SECONDS, self.transport.abort)

    def data_received(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(health_response({"status": "reloading"}).serialize())
            self.transport.close()
