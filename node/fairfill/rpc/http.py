"""What the node's port answers besides the websocket: the page, health, metrics and the API."""

import hmac
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path
from typing import Final

import orjson
from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from fairfill.rpc.asyncapi import asyncapi_document
from fairfill.server.context import Context
from fairfill.server.metrics import Metrics

JSON: Final = "application/json"
PROMETHEUS: Final = "text/plain; version=0.0.4; charset=utf-8"
PAGE_TYPES: Final = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
POLICY: Final = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'self'"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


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


def refusal(status: int, why: str) -> Response:
    return _response(status, "text/plain; charset=utf-8", f"{why}\n".encode())


def health_response(health: dict[str, object]) -> Response:
    return _response(200 if health["status"] == "ok" else 503, JSON, orjson.dumps(health))


def origin_is_allowed(context: Context, origin: str, host: str) -> bool:
    settings, origin = context.settings, origin.lower()
    if origin in settings.origins:
        return True
    # A private node trusts only loopback names: any site can point its own name at 127.0.0.1.
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    same = origin in (f"http://{host.lower()}", f"https://{host.lower()}")
    return same and (settings.public or is_loopback(name))


def _page_files(directory: Path | None) -> dict[str, Path]:
    """Only these are served, so no path from a request ever reaches the file system."""
    paths = directory.rglob("*") if directory else ()
    files = {
        f"/{path.relative_to(directory or '').as_posix()}": path
        for path in paths
        if path.suffix in PAGE_TYPES
    }
    return files | {"/": files["/index.html"]} if "/index.html" in files else files


class Site:
    def __init__(self, context: Context, metrics: Metrics) -> None:
        self.context = context
        self.metrics = metrics
        self.files = _page_files(context.settings.page_directory)

    def answer(self, request: Request) -> Response | None:
        """None for a websocket handshake that may go ahead."""
        path, method = request.path.partition("?")[0], getattr(request, "method", "GET")
        if method not in ("GET", "HEAD"):
            response = refusal(405, "this port answers only GET; the API is a websocket at /ws")
            response.headers["Allow"] = "GET, HEAD"
            return response
        if path == "/ws":
            host = "".join(request.headers.get_all("Host"))
            origins = request.headers.get_all("Origin")
            if all(origin_is_allowed(self.context, origin, host) for origin in origins):
                return None
            return refusal(403, "this origin is not allowed; start the node with --origin")
        response = self._get(path)
        if method == "HEAD":
            response.body = b""
        return response

    def is_own(self, request: Request) -> bool:
        own = f"/ws?pass={self.context.secret}".encode()
        return hmac.compare_digest(request.path.encode(errors="replace"), own)

    def _get(self, path: str) -> Response:
        if path == "/health":
            return self._health()
        if path == "/metrics":
            return _response(200, PROMETHEUS, self.metrics.text())
        if path == "/asyncapi.json":
            return _response(200, JSON, asyncapi_document())
        if (file := self.files.get(path)) is not None:
            return _response(200, PAGE_TYPES[file.suffix], file.read_bytes())
        return refusal(404, "not found; the API is a websocket at /ws")

    def _health(self) -> Response:
        context = self.context
        trouble, head = context.trouble(), context.chain.head
        health = {
            "status": trouble or "ok",
            "role": context.intake.role,
            "height": head.height,
            "time": head.time,
        }
        return health_response(health)
