"""Who may ask the page's server for what, and how often."""

import ipaddress
import re
import secrets
import socket
import time
from collections.abc import Hashable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from truckagent.web.token import is_loopback

ABORT_PATH = "/api/abort"
LIVE_PATH = "/api/live"
_COOKIE_AGE_S = 400 * 86_400  # the longest that browsers allow
_MAX_CLIENTS = 1024
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self' {sockets}; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "truckagent",
    "X-Content-Type-Options": "nosniff",
}
_LOCKED = (
    "This page needs its link. Scan the QR code that `truckagent web --link` shows "
    "on the truck's computer."
)


class Allowance:
    """A token bucket for each client."""

    def __init__(self, burst: int, per_s: float) -> None:
        self._burst, self._per_s = burst, per_s
        self._left: dict[Hashable, tuple[float, float]] = {}  # the longest unheard first

    def take(self, client: Hashable, now_s: float) -> bool:
        left, then_s = self._left.pop(client, (self._burst, now_s))
        left = min(self._burst, left + (now_s - then_s) * self._per_s)
        allowed = left >= 1
        self._left[client] = left - allowed, now_s
        if len(self._left) > _MAX_CLIENTS:
            del self._left[next(iter(self._left))]
        return allowed


def refusal(status: int, why: str) -> web.Response:
    return web.json_response({"error": why}, status=status)


class Guard:
    """Without a token, only requests that name loopback are served. `url` is a proxy's."""

    def __init__(self, token: str | None, url: str | None = None) -> None:
        self._token, self._proxy = token, urlsplit(url) if url else None
        own = socket.gethostname().lower()
        self._names = {"localhost", own, f"{own.partition('.')[0]}.local"}
        self._reading = Allowance(burst=250, per_s=20)  # twenty pages may open at once
        self._acting = Allowance(burst=10, per_s=1)  # each ticket is a write to flash

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        refused = self._refuse(request)
        admitted = refused is None
        if not (admitted and request.method == "POST" and request.path == ABORT_PATH):
            # Strangers draw on an allowance of their own, and so cannot use up the driver's.
            allowance = self._acting if request.method == "POST" else self._reading
            if not allowance.take((request.remote, admitted), time.monotonic()):
                return refusal(429, "too many requests; wait a moment")
        if refused is not None:
            return refused
        if self._token and request.method == "GET" and "token" in request.query:
            return self._trade_for_cookie(request, self._token)
        return await handler(request)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        # To Safari before 15.4, 'self' does not cover a WebSocket.
        sockets = sorted(origin.replace("http", "ws", 1) for origin in self._origins(request))
        if not all(re.fullmatch(r"wss?://[a-z\d.-]+(:\d+)?", one) for one in sockets):
            sockets = ["ws:", "wss:"]  # a policy cannot name an IPv6 address
        policy = _POLICY.format(sockets=" ".join(sockets))
        response.headers.update(_HEADERS | {"Content-Security-Policy": policy})

    def _origins(self, request: web.Request) -> set[str]:
        """Where the page itself can have been loaded from. A proxy may or may not pass Host on."""
        host, proxy = request.headers.get("Host", "").lower(), self._proxy
        own = {f"http://{host}", f"https://{host}"} if self._is_ours(host) else set()
        return own | {f"{proxy.scheme}://{proxy.netloc}"} if proxy else own

    def _refuse(self, request: web.Request) -> web.Response | None:
        host = request.headers.get("Host", "").lower()
        proxied = self._proxy and host in (self._proxy.netloc, self._proxy.hostname)
        if not (proxied or self._is_ours(host)):
            return refusal(403, "open this page by the address that `truckagent web` prints")
        # Browsers name the origin of whatever can act, and say where any other request is from.
        origin = request.headers.get("Origin")
        acts = request.method not in ("GET", "HEAD") or request.path == LIVE_PATH
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        opens_page = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
        stranger = (acts or origin) and origin not in self._origins(request)
        if stranger or (foreign and not opens_page):
            return refusal(403, "only the page itself may ask this")
        if self._token and not any(
            secrets.compare_digest(offered.encode(errors="replace"), self._token.encode())
            for offered in (
                request.query.get("token", "") if request.path == "/" else "",
                request.cookies.get(_cookie_name(request), ""),
            )
        ):
            return web.Response(status=401, text=_LOCKED) if not acts else refusal(401, _LOCKED)
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at us, but cannot be served from an address."""
        name, _, port = host.rpartition(":")
        name = (name if name and port.isdecimal() else host).removeprefix("[").removesuffix("]")
        if self._token is None:
            return is_loopback(name)
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names
        return True

    def _trade_for_cookie(self, request: web.Request, token: str) -> web.Response:
        """So the token leaves the address bar, and no script can read it."""
        response = web.Response(status=303, headers={"Location": "./"})
        response.set_cookie(
            _cookie_name(request),
            token,
            max_age=_COOKIE_AGE_S,
            path=self._proxy.path if self._proxy else "/",
            secure=bool(self._proxy and self._proxy.scheme == "https"),
            httponly=True,
            samesite="Lax",
        )
        return response


def _cookie_name(request: web.Request) -> str:
    """Browsers share cookies between ports, and one computer may serve two buses."""
    return f"truckagent-{request.get_extra_info('sockname', ('', 0))[1]}"
