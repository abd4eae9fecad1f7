import socket
import threading
from contextlib import ExitStack, suppress
from urllib.error import HTTPError

import pytest

from diskguard.config.schema import MetricsSettings
from diskguard.outputs import server as exporter
from diskguard.outputs.metrics import render
from diskguard.outputs.server import MetricsServer, write_textfile
from tests.support.network import fetch, free_port
from tests.support.statuses import array_status, daemon_status

REQUEST = b"GET /metrics HTTP/1.1\r\n\r\n"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(stack):
    def serve(status=daemon_status, address="127.0.0.1"):
        server = MetricsServer(MetricsSettings(address=address, port=free_port()), status)
        server.start()
        stack.callback(server.close)
        return server.settings.port

    return serve


@pytest.fixture
def connect(stack):
    return lambda port: stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=10))


def read_all(connection):
    return b"".join(iter(lambda: connection.recv(65536), b""))


def test_serves_the_metrics_and_nothing_else(serve):
    port = serve()
    assert fetch(port) == fetch(port, "/metrics?x=1") == render(daemon_status())
    with pytest.raises(HTTPError, match="404"):
        fetch(port, "/status")


@pytest.mark.parametrize("address", ["::1", "[::1]"])
def test_serves_over_ipv6(serve, address):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    assert b"diskguard_polls_total" in fetch(serve(address=address), host="[::1]")


def test_a_taken_port_can_be_tried_again_and_is_freed_on_close():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        server = MetricsServer(MetricsSettings(port=port), daemon_status)
        with pytest.raises(OSError, match="in use"):
            server.start()
        server.close()
    for _ in range(2):
        server.start()
        assert fetch(port)
        server.close()
    assert "metrics" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [(b"POST /metrics HTTP/1.1\r\n\r\n", b"400"), (b"\xff\x00\n\n", b"400"), (b"x" * 8193, b"431")],
    ids=["post", "junk", "long"],
)
def test_refuses_bad_requests(serve, connect, request_bytes, status):
    connection = connect(serve())
    connection.sendall(request_bytes)
    assert connection.recv(100).split()[1] == status


def test_head_has_no_body(serve, connect):
    connection = connect(serve())
    connection.sendall(REQUEST.replace(b"GET", b"HEAD"))
    assert read_all(connection).endswith(b"close\r\n\r\n")


def test_stalled_scrapers_take_no_threads_and_do_not_keep_an_honest_one_out(serve, connect):
    port = serve()
    threads = threading.active_count()
    stalled = []
    for _ in range(3 * exporter.MAX_CONNECTIONS):
        stalled.append(connect(port))
        stalled[-1].sendall(b"GET /met")
    assert fetch(port) == render(daemon_status())
    assert threading.active_count() == threads
    for connection in stalled[: 2 * exporter.MAX_CONNECTIONS]:
        with suppress(ConnectionResetError):
            assert connection.recv(1) == b""


def test_a_scraper_that_stops_reading_holds_nobody_up_and_still_gets_everything(serve, connect, monkeypatch):
    body = b"more than a socket holds\n" * 400_000
    monkeypatch.setattr(exporter, "render", lambda status: body)
    port = serve()
    slow = connect(port)
    slow.sendall(REQUEST)
    assert fetch(port) == body
    assert read_all(slow).endswith(b"\r\n\r\n" + body)


def test_a_silent_connection_is_closed_in_time(serve, connect, monkeypatch):
    monkeypatch.setattr(exporter, "CONNECTION_SECONDS", 0.1)
    assert connect(serve()).recv(1) == b""


def test_many_scrapes_share_one_rendering(serve, monkeypatch):
    monkeypatch.setattr(exporter, "REUSE_SECONDS", 600)
    asked = []
    port = serve(lambda: asked.append(1) or daemon_status())
    assert len({fetch(port) for _ in range(30)}) == len(asked) == 1


def test_a_failure_fails_one_scrape_only(serve, monkeypatch):
    monkeypatch.setattr(exporter, "REUSE_SECONDS", 0)
    port = serve(iter([None, daemon_status()]).__next__)
    with pytest.raises(HTTPError, match="500"):
        fetch(port)
    assert fetch(port) == render(daemon_status())


def test_the_textfile_is_replaced_whole_and_anyone_can_read_it(tmp_path):
    path = tmp_path / "diskguard.prom"
    write_textfile(path, daemon_status())
    later = daemon_status([array_status("md7", ["sdx", "sdy"])])
    with path.open("rb") as reader:
        write_textfile(path, later)
        assert reader.read() == render(daemon_status())
    assert path.read_bytes() == render(later)
    assert path.stat().st_mode & 0o777 == 0o644
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_textfile_write_leaves_no_litter(tmp_path):
    (tmp_path / "diskguard.prom").mkdir()
    with pytest.raises(IsADirectoryError):
        write_textfile(tmp_path / "diskguard.prom", daemon_status())
    assert len(list(tmp_path.iterdir())) == 1
