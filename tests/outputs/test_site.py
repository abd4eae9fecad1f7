"""The page's side of the server."""

import json
import socket
import subprocess
import sys
from http.client import HTTPConnection
from random import Random

import msgspec
import pytest

from diskguard.config.schema import MetricsSettings
from diskguard.daemon.events import EventLog
from diskguard.outputs import server as exporter
from diskguard.outputs.history.chronicle import RecentDay
from diskguard.outputs.page.api import Past
from diskguard.outputs.server import MetricsServer
from tests.support.network import free_port
from tests.support.statuses import daemon_status
from tests.support.tools import ROOT


@pytest.fixture
def serve():
    servers = []

    def serve(status=daemon_status, past=lambda: Past(RecentDay()), **settings):
        servers.append(MetricsServer(MetricsSettings(port=free_port(), **settings), status, past))
        servers[-1].start()
        return servers[-1].settings.port

    yield serve
    for server in servers:
        server.close()


def get(port, path, **headers):
    connection = HTTPConnection("127.0.0.1", port, timeout=10)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read(), response.headers


def test_the_status_is_what_the_command_prints(serve):
    assert get(serve(), "/api/v1/status")[1] == msgspec.json.encode(daemon_status().document())


def test_a_foreign_host_gets_only_the_metrics(serve):
    port = serve(allowed_hosts=("NAS.example",))
    for host in ("localhost", f"localhost:{port}", "[::1]:80", "[::1]", "127.0.0.2", "nas.example:443"):
        assert get(port, "/", Host=host)[0] == 200, host
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80", "", "0.0.0.0"):
        assert {get(port, path, Host=host)[0] for path in ("/", "/api/v1/status", "/main.js")} == {403}, host
        assert get(port, "/metrics", Host=host)[0] == 200


def test_the_policy_allows_nothing_inline_or_foreign(serve):
    policy = get(serve(), "/")[2]["Content-Security-Policy"]
    sources = {source for directive in policy.split(";") for source in directive.split()[1:]}
    assert "default-src 'none'" in policy and sources == {"'none'", "'self'", "'script'"}


def test_only_its_own_files_and_known_disks_are_served(serve):
    port = serve()
    for path in ("/../site.py", "/static/main.js", "/api/v1/history?disk=nobody"):
        assert get(port, path)[0] == 404
    assert get(port, "/api/v1/history")[0] == 400
    assert json.loads(get(port, "/api/v1/history?disk=serial-sda")[1])["daily"] == []


def test_no_file_name_or_secret_is_served(serve, away_from_this_machine):
    events = EventLog()
    events.add("wake", 1.0, disk="serial-sda", direction="read", process="vim", file="/home/ann/diary")
    events.add("wake", 2.0, disk="serial-sdb", direction="read", process="other")
    problems = {"hook": "the wake hook '/home/ann/diary.sh' failed", "config": "bad value 'diary'"}
    past = Past(RecentDay(), None, lambda disk: events.last_of_disk(("wake",), 5, disk))
    port = serve(lambda: daemon_status(problems=problems), lambda: past)
    bodies = [get(port, f"/api/v1/{name}?disk=sda")[1] for name in ("status", "overview", "wakeups")]
    assert b"diary" not in b"".join(bodies) and b"a hook has failed" in bodies[0]
    assert [wake["process"] for wake in json.loads(bodies[2])["wakeups"]] == ["vim"]


def test_every_garbled_request_gets_an_answer_and_none_an_internal_error(serve, monkeypatch):
    monkeypatch.setattr(exporter, "CPU_SHARE", 1.0)
    port, rng = serve(), Random(1)
    for _ in range(150):
        request = bytearray(b"GET /api/v1/history?disk=s%64a HTTP/1.1\r\nHost: [::1]:80\r\nAccept: */*")
        for _ in range(rng.randrange(1, 5)):
            request[rng.randrange(len(request))] = rng.randrange(256)
        with socket.create_connection(("127.0.0.1", port), timeout=10) as connection:
            connection.sendall(request + b"\r\n\r\n")
            assert connection.recv(12)[9:] in (b"200", b"400", b"403", b"404"), request


WATCH_FILES = """
import socket, sys
from diskguard.config.schema import MetricsSettings
from diskguard.outputs.server import MetricsServer
from tests.support.statuses import daemon_status

port = int(sys.argv[1])
MetricsServer(MetricsSettings(port=port), daemon_status).start()
sys.addaudithook(lambda event, facts: event in ("open", "import", "os.listdir") and print(event, facts[0]))
for path in sys.argv[2:]:
    with socket.socket() as connection:
        connection.connect((b"127.0.0.1", port))
        connection.sendall(f"GET {path} HTTP/1.1\\r\\nHost: [::1]:1\\r\\n\\r\\n".encode())
        print(connection.recv(12)[9:].decode(), end=" ")
        while connection.recv(65536):
            pass
"""


def test_no_request_opens_a_file_or_imports_a_module_since_the_root_filesystem_may_sleep():
    api = [f"/api/v1/{name}?disk=sd%61" for name in ("status", "overview", "history", "wakeups")]
    paths = ["/", "/page.css", "/disk.js", "/reasons.json", "/metrics", *api]
    command = [sys.executable, "-c", WATCH_FILES, str(free_port()), *paths]
    assert subprocess.check_output(command, cwd=ROOT, text=True, timeout=60) == "200 " * len(paths)
