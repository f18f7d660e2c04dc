"""Starting viser, for this machine only unless another address is asked for."""

import contextlib
import ipaddress
import re
import socket
import sys
import threading
import warnings
from collections.abc import Collection, Iterator
from http import HTTPStatus
from typing import Any

from qpik.checks import instance, whole
from qpik.errors import InputError, QpikWarning, import_extra

LOOPBACK = "127.0.0.1"

_LOCK = threading.Lock()


def start_server(host: str, port: int) -> Any:
    """Return a `ViserServer` on `port`, or on the next free one. Port 0 is any."""
    viser = import_extra("viser", "view", "The viewer")
    address = usable_address(host, port)
    if not ipaddress.ip_address(address).is_loopback:
        message = f"The viewer has no password: all who can reach {host} can see and move the model."
        warnings.warn(message, QpikWarning, stacklevel=2)
    # It prints a banner even when it is not verbose. A capture takes only this thread's output.
    with _guarded(viser, host, address), import_extra("rich", "view", "The viewer").get_console().capture():
        server = viser.ViserServer(address, port, "qpik", verbose=False)
    # Sharing would publish the page through an outside relay. Hiding the button leaves the request open.
    server.request_share_url = lambda *_, **__: None
    server.gui.configure_theme(show_share_button=False, show_logo=False, control_width="large")
    return server


def is_own_page(origins: list[str], hosts: list[str], names: Collection[str] | None) -> bool:
    """Tell from a request's Origin and Host headers whether it comes from the viewer's page.

    Any site that the user has open can ask the browser for a socket to this machine, and the browser then
    names the site in Origin. A site can also point its own name at this machine, which shows in Host. So that
    must be an address, or one of `names`. With None, any name will do.
    """
    if len(hosts) != 1 or any(each.lower().partition("://")[2] != hosts[0].lower() for each in origins):
        return False
    name = re.sub(r":\d+$", "", hosts[0].lower())
    with contextlib.suppress(ValueError):
        return bool(ipaddress.ip_address(name.strip("[]")))
    return names is None or name in names


@contextlib.contextmanager
def _guarded(viser: Any, host: str, address: str) -> Iterator[None]:
    """Have the server that starts within refuse other sites' pages.

    viser has no option for that, so it sees a stand-in for its socket library until it has started.
    """
    infra: Any = sys.modules["viser.infra._infra"]
    # On a network it is reached by names that cannot be known here.
    names = {"localhost", host.lower()} if ipaddress.ip_address(address).is_loopback else None
    guarded = threading.Event()

    def serve(*arguments: Any, process_request: Any, **options: Any) -> Any:
        def check(connection: Any, request: Any) -> Any:
            if not is_own_page(request.headers.get_all("Origin"), request.headers.get_all("Host"), names):
                return connection.respond(HTTPStatus.FORBIDDEN, "Only the viewer's own page may connect.\n")
            return process_request(connection, request)

        guarded.set()
        return websockets.asyncio.server.serve(*arguments, process_request=check, **options)

    with _LOCK:
        websockets = infra.websockets
        server = _Except(websockets.asyncio.server, serve=serve)
        infra.websockets = _Except(websockets, asyncio=_Except(websockets.asyncio, server=server))
        try:
            yield
        finally:
            infra.websockets = websockets
    if not guarded.is_set():
        message = f"With viser {viser.__version__}, qpik cannot keep other sites' pages from the viewer."
        warnings.warn(message, QpikWarning, stacklevel=4)


class _Except:
    """A module, but for some of its names."""

    def __init__(self, module: Any, **replaced: Any) -> None:
        vars(self).update(replaced, _module=module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


def url_of(server: Any) -> str:
    address = ipaddress.ip_address(server.get_host())
    host = "localhost" if address.is_unspecified else f"[{address}]" if address.version == 6 else address
    return f"http://{host}:{server.get_port()}"


def usable_address(host: str, port: int) -> str:
    """Try the address first, since viser waits for ever on one that it cannot bind."""
    if whole(port, "port") > 65535:
        raise InputError(f"port must be at most 65535; got {port}.")
    try:
        family, _, _, _, address = socket.getaddrinfo(
            instance(host, str, "host"), 0, type=socket.SOCK_STREAM
        )[0]
        with socket.socket(family) as probe:
            probe.bind(address)
        if port > 64535:  # There are too few ports above it to fall back on.
            socket.create_server((address[0], port), family=family).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot listen on {host!r}, port {port}: {error}. Choose another.") from None
    return str(address[0])
