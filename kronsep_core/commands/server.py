"""The server around the pages: it tells browsers apart, and sees who can reach it."""

import hashlib
import ipaddress
import re
import secrets
import sys
import threading
import webbrowser
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.formparsers import MultiPartParser
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kronsep_core import paths
from kronsep_core.autosave.store import STORE, check_settings

COOKIE = "kronsep_browser"

_TOKEN = re.compile("[0-9a-f]{64}")
_COOKIE_SECONDS = 400 * 86_400  # the longest that browsers allow; each visit renews it
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")


def owner(cookies: Mapping[str, str]) -> str:
    """The name under which a browser's work is kept. Its cookie cannot be told from it."""
    token = cookies.get(COOKIE)
    is_token = isinstance(token, str) and _TOKEN.fullmatch(token)
    return hashlib.sha256(str(token).encode()).hexdigest()[:32] if is_token else ""


def is_local(host: str | None) -> bool:
    """Whether only this machine can be meant by a name or an address."""
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return (host or "").rpartition(".")[2].lower() == "localhost"


def is_from_elsewhere(headers: Mapping[str, str]) -> bool:
    """Whether a page's connection came through a proxy, or under a name that others can use."""
    try:
        host = urlsplit(headers.get("origin") or f"//{headers.get('host', '')}").hostname
    except ValueError:
        return True
    return not is_local(host) or any(name in headers for name in _PROXY_HEADERS)


@asynccontextmanager
async def lifespan(option: Callable[[str], Any]) -> AsyncIterator[None]:
    """Run around the server, given Streamlit's options. It ends only when all work is written."""
    check_settings()
    address = option("server.address")
    if not option("server.headless"):  # Streamlit opens a browser only for a plain script
        threading.Thread(target=webbrowser.open, args=[_url(option)], daemon=True).start()
    if not is_local(address):
        paths.shared.set()
    # An upload is held in memory anyway, and would else pass through a temporary file.
    MultiPartParser.spool_max_size = sys.maxsize
    threading.Thread(target=STORE.tidy, daemon=True).start()
    yield
    STORE.wait(60)


class Visitors:
    """Middleware that gives each browser a secret of its own, and notices those from elsewhere."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        visit = HTTPConnection(scope)
        is_page = scope.get("method") == "GET" and "text/html" in visit.headers.get("accept", "")

        async def answer(message: Message) -> None:
            if message["type"] == "websocket.accept" and is_from_elsewhere(visit.headers):
                paths.shared.set()
            if message["type"] == "http.response.start" and is_page:
                MutableHeaders(scope=message).append("set-cookie", _cookie(visit))
            await send(message)

        await self.app(scope, receive, answer)


def _url(option: Callable[[str], Any]) -> str:
    host = option("server.address")
    if host in (None, "", "0.0.0.0", "::"):
        host = "localhost"
    elif ":" in host:  # an IPv6 address
        host = f"[{host}]"
    scheme = "https" if option("server.sslCertFile") else "http"
    path = (option("server.baseUrlPath") or "").strip("/")
    return f"{scheme}://{host}:{option('server.port')}/{path}"


def _cookie(visit: HTTPConnection) -> str:
    token = visit.cookies[COOKIE] if owner(visit.cookies) else secrets.token_hex(32)
    is_secure = "https" in (visit.scope["scheme"], visit.headers.get("x-forwarded-proto"))
    flags = "HttpOnly; SameSite=Lax; Secure" if is_secure else "HttpOnly; SameSite=Lax"
    return f"{COOKIE}={token}; Max-Age={_COOKIE_SECONDS}; Path=/; {flags}"
