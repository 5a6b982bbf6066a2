"""The native port's paths: the websocket, the API, the page, health and metrics."""

import re
from functools import lru_cache, partial
from hashlib import blake2b
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Final

from aiohttp import web

from fairfill.rpc import http_api
from fairfill.rpc.asyncapi import with_server
from fairfill.rpc.connection import RpcConnection
from fairfill.rpc.typescript import typescript_types
from fairfill.server.http import PLAIN_HEADERS, HttpRequest, Port, json_response
from fairfill.server.proxies import listed
from fairfill.wire.errors import RpcError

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


class NativePort(Port):
    name = "native"
    idle_sweeps_max = 2
    reads_bodies = False

    def is_page(self, path: str) -> bool:
        return path in page_files()

    def refusal(self, error: RpcError) -> web.Response:
        return http_api.refusal(error)

    def serve(self, http: HttpRequest) -> None:
        request, path = http.request, http.request.path
        # HAProxy's health check sends OPTIONS.
        allowed = ("GET", "HEAD", "OPTIONS") if path == "/health" else ("GET", "HEAD")
        if request.method not in allowed:
            http.response_headers["Allow"] = ", ".join(allowed)
            http.respond(_text(405, "this port answers only GET; the API is a websocket at /ws"))
        elif path == "/ws":
            http.check_origin({})
            # It is for whoever runs a test, and must be able to end a fault.
            is_spared = request.query.get("faults") == "off"
            allowance = http.socket.seat.allowance
            http.upgrade(partial(RpcConnection, self.context, allowance, is_spared=is_spared))
        elif path.startswith(http_api.PREFIX):
            http.response_headers["Vary"] = "Origin"
            http.check_origin({})
            http.call(partial(http_api.HttpCall, http))
        else:
            http.respond(self._page(http, path))

    def _page(self, http: HttpRequest, path: str) -> web.Response:
        if (file := page_files().get(path)) is not None:
            return _file(file, http.request)
        role, head = self.context.role, self.context.chain.head
        match path:
            case "/health":
                return health(role.trouble(), role=role.name, height=head.height, time=head.time)
            case "/metrics":
                # Imported only when asked for, to keep start-up quick.
                from fairfill.server.scrape import scrape

                return _response(PROMETHEUS, scrape(self.context.metrics, role, self.admission))
            case "/asyncapi.json":
                return _response("application/json", with_server(*_as_reached(http)))
            case "/wire.d.ts":
                return _response(TEXT, typescript_types())
            case "/qr.svg":
                return _qr_code(http.request.query.get("text", "").encode(errors="replace"))
        return _text(404, "not found; the API is a websocket at /ws, and /api/METHOD reads")


def health(trouble: str | None, **more: object) -> web.Response:
    return json_response({"status": trouble or "ok", **more}, 503 if trouble else 200)


def _response(content_type: str, body: bytes, status: int = 200) -> web.Response:
    headers = {"Content-Type": content_type, "Content-Security-Policy": POLICY, **PLAIN_HEADERS}
    return web.Response(body=body, status=status, headers=headers)


def _text(status: int, why: str) -> web.Response:
    return _response(TEXT, f"{why}\n".encode(), status)


def _as_reached(http: HttpRequest) -> tuple[str, bool]:
    """The host that the client asked for, and whether it came by TLS."""
    hosts, is_secure = http.headers("Host"), http.request.secure
    if http.socket.seat.is_proxy:
        hosts = listed(http.headers, "X-Forwarded-Host")[:1] + hosts
        # Where a proxy does not say, a wrong `wss` fails, but a wrong `ws` would expose keys.
        unsaid = ["https"] if http.headers("X-Forwarded-For") or http.headers("X-Real-IP") else []
        scheme = listed(http.headers, "X-Forwarded-Proto") or unsaid
        is_secure = scheme[0].lower() in ("https", "wss") if scheme else is_secure
    return next(filter(HOST.fullmatch, hosts), "localhost"), is_secure


def _qr_code(text: bytes) -> web.Response:
    if not 0 < len(text) <= QR_BYTES_MAX:
        return _text(400, f"give a `text` of 1 to {QR_BYTES_MAX} bytes")
    # Imported only when asked for, to keep start-up quick.
    import segno

    picture = BytesIO()
    # Choosing the best mask takes most of the time, and any mask scans from a screen.
    segno.make_qr(text.decode(), mask=2).save(picture, kind="svg", light="white", omitsize=True)
    return _response(PAGE_TYPES[".svg"], picture.getvalue())


@lru_cache
def page_files() -> dict[str, Path]:
    """Only these are served, so no path from a request ever reaches the file system."""
    client = find_spec("fairfill_client")
    if client is None or client.origin is None:
        return {}
    folder = Path(client.origin).parent / "web"
    paths = (path for path in folder.rglob("*") if path.suffix in PAGE_TYPES)
    files = {f"/{path.relative_to(folder).as_posix()}": path for path in paths}
    return files | {"/": folder / "index.html"}


@lru_cache(maxsize=256)
def _read_file(path: Path, modified_ns: int) -> tuple[bytes, str]:
    """Its bytes, and an ETag that is the same on every node of a cluster."""
    body = path.read_bytes()
    return body, blake2b(body, digest_size=12).hexdigest()


def _file(path: Path, request: web.BaseRequest) -> web.Response:
    body, tag = _read_file(path, path.stat().st_mtime_ns)
    is_held = any(held.value in (tag, "*") for held in request.if_none_match or ())
    response = _response(PAGE_TYPES[path.suffix], b"" if is_held else body, 304 if is_held else 200)
    response.etag = tag
    return response
