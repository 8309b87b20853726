"""Access control: the checks of host name, origin and login that a request must pass."""

import ipaddress
import socket
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from locator.config import ConsoleConfig
from locator.console.logins import Logins
from locator.storage.operators import Operator
from waveform.protocol.mqtt import is_loopback

SESSION_COOKIE = "wavegate_session"
SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

_LOCAL_OPERATOR = Operator("", read_only=False)
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-real-ip")


class AccessControl:
    """Each method raises HTTPException to refuse."""

    def __init__(self, config: ConsoleConfig, logins: Logins) -> None:
        self._config, self._logins = config, logins
        own = (config.host, socket.gethostname()) if config.demands_login else ()
        self._names = {name.lower() for name in (*config.names, *own)}

    def require_known_host(self, request: Request) -> None:
        """Stops DNS rebinding: a foreign page can reach this address, but under its own name."""
        try:
            host = (urlsplit(f"//{request.headers.get('host', '')}").hostname or "").rstrip(".")
        except ValueError:
            host = ""
        by_address = self._config.demands_login and _is_address(host)
        if not (is_loopback(host) or host in self._names or by_address):
            raise HTTPException(
                421, "The console does not go by that name. Add it to `names` under [console]."
            )

    def require_same_origin(self, request: Request) -> None:
        """Stops CSRF: a change must come from the console's own pages, or from a program."""
        if request.method in ("GET", "HEAD"):
            return
        headers = request.headers
        if "sec-fetch-site" in headers:
            is_ours = headers["sec-fetch-site"] == "same-origin"
        elif "origin" in headers:  # over plain HTTP, browsers send only this
            is_ours = headers["origin"].partition("://")[2].lower() == headers["host"].lower()
        else:  # a foreign page can POST a form, but any other method needs CORS approval
            is_ours = request.method != "POST"
        if not is_ours:
            raise HTTPException(403, "This change did not come from the console's own pages.")

    def operator(self, request: Request) -> Operator:
        is_relayed = any(name in request.headers for name in _PROXY_HEADERS)
        if not (self._config.demands_login or is_relayed):
            return _LOCAL_OPERATOR
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        secret = (
            token.strip() if scheme.lower() == "bearer" else request.cookies.get(SESSION_COOKIE)
        )
        operator = self._logins.holder_of(secret) if secret else None
        if operator is None:
            raise HTTPException(401, "Log in, or send a token.", {"WWW-Authenticate": "Bearer"})
        return operator


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
