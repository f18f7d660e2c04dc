"""Starting viser, for this machine only unless another address is asked for."""

import contextlib
import io
import ipaddress
import socket
import warnings
from typing import Any

from qpik.checks import instance, whole
from qpik.errors import InputError, QpikWarning, import_extra

LOOPBACK = "127.0.0.1"


def start_server(host: str, port: int) -> Any:
    """Return a `ViserServer` on `port`, or on the next free one. Port 0 is any."""
    viser = import_extra("viser", "view", "The viewer")
    address = usable_address(host, port)
    if not ipaddress.ip_address(address).is_loopback:
        message = f"The viewer has no password: all who can reach {host} can see and move the model."
        warnings.warn(message, QpikWarning, stacklevel=2)
    with contextlib.redirect_stdout(io.StringIO()):  # It prints a banner even when it is not verbose.
        server = viser.ViserServer(address, port, "qpik", verbose=False)
    # Sharing would publish the page through an outside relay. Hiding the button leaves the request open.
    server.request_share_url = lambda *_, **__: None
    server.gui.configure_theme(show_share_button=False, show_logo=False, control_width="large")
    return server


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
