"""Only the viewer's own page may open its socket."""

import socket

import pytest

from qpik.view.server import LOOPBACK, is_own_page, start_server


@pytest.fixture(scope="module")
def port():
    server = start_server(LOOPBACK, 0)
    yield server.get_port()
    server.stop()


@pytest.mark.parametrize(
    ("host", "origin", "code"),
    [
        ("127.0.0.1:{}", "http://127.0.0.1:{}", 101),
        ("localhost:{}", "http://LOCALHOST:{}", 101),
        ("localhost:9000", "http://localhost:9000", 101),  # Through an SSH tunnel.
        ("127.0.0.1:{}", None, 101),  # A program, and no page.
        ("127.0.0.1:{}", "https://other.example", 403),
        ("127.0.0.1:{}", "http://127.0.0.1:1", 403),
        ("127.0.0.1:{}", "null", 403),
        ("other.example:{}", "http://other.example:{}", 403),  # A site that points its name at this machine.
    ],
)
def test_the_socket_opens_for_its_own_origin(host, origin, code, port):
    lines = ["GET / HTTP/1.1", f"Host: {host}", *[f"Origin: {origin}"] * bool(origin), "Upgrade: websocket"]
    lines += ["Connection: Upgrade", "Sec-WebSocket-Version: 13", f"Sec-WebSocket-Key: {'A' * 22}==", "", ""]
    with socket.create_connection((LOOPBACK, port), timeout=10) as connection:
        connection.sendall("\r\n".join(lines).replace("{}", str(port)).encode())
        assert int(connection.recv(100).split()[1]) == code


def test_on_a_network_any_name_will_do_but_no_other_origin():
    assert is_own_page(["http://bench.lan:8080"], ["bench.lan:8080"], None)
    assert is_own_page(["http://[::1]:8080"], ["[::1]:8080"], {"localhost"})
    assert not is_own_page(["http://other.example"], ["bench.lan:8080"], None)


def test_starting_prints_nothing(capsys):
    server = start_server(LOOPBACK, 0)
    printed = capsys.readouterr().out
    server.stop()
    assert "viser" not in printed.replace("(viser) Server stopped", "")
