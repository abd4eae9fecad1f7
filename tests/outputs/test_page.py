"""The page, in a real browser, against the real daemon."""

import json
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from diskguard.config.schema import MetricsSettings
from diskguard.outputs.server import MetricsServer
from tests.support.browser import chromium
from tests.support.daemon import until
from tests.support.machine import put
from tests.support.network import fetch, free_port
from tests.support.server import Server, pool
from tests.support.server import machine as layout
from tests.support.tools import diskguard_json

HOSTILE = "<img src=x onerror=alert(1)>\"'&`" + "W" * 60
expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def visit(browser):
    """Whatever a test does, the page asks only its own server and logs no error of its own."""
    pages, noise = [], []

    def visit(url, width=1200, **options):
        page = browser.new_page(viewport={"width": width, "height": 800}, **options)
        page.on("request", lambda request: request.url.startswith(url) or noise.append(request.url))
        page.on("console", lambda said: "ERR_CONNECTION_" in said.text or noise.append(said.text))
        page.on("pageerror", lambda error: noise.append(str(error)))
        page.goto(url)
        pages.append(page)
        return page

    yield visit
    for page in pages:
        page.close()
    assert noise == []


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_follows_the_disks_to_sleep_and_to_failure_and_says_when_the_daemon_has_gone(
    daemon, machine, drives, port, visit
):
    machine.mount("md0", "/srv/media")
    daemon.start(metrics={"port": port}, smart_interval="2s")
    page = visit(f"http://127.0.0.1:{port}/")
    expect(page.locator("h1")).to_have_text("All is well")
    expect(page.locator(".volume")).to_contain_text("/srv/media")
    expect(page.locator("#disks h2")).to_have_text("2 of 2 hard disks are asleep")
    assert page.eval_on_selector_all("main > section", "all => all.map(s => s.id)") == [
        "",
        "disks",
        "savings",
    ]

    # The keyboard reaches a disk, and an update does not take the focus away.
    for _ in range(2):
        page.keyboard.press("Tab")
    page.wait_for_timeout(1500)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text("sda Stand-in 4TB")
    expect(page.locator("main")).to_contain_text("120 of the 50,000 starts")
    expect(page.locator(".trend").first).to_be_visible()
    assert drives.power("sda") == "standby" and drives.woken_by("sda") == drives.woken_by("sdb") == []

    page.go_back()
    drives.add("sdb", "failing", pending=3)
    drives.set_power("sdb", "spinning")
    machine.read("md0", "sdb")
    expect(page.locator("h1")).to_have_text("Your data is at risk: sdb is failing")
    expect(page.locator(".concerns")).to_contain_text("replace the disk")
    expect(page.locator(".disk", has_text="sdb").locator(".health")).to_have_text("Failing")
    assert json.loads(fetch(port, "/api/v1/status")).keys() == diskguard_json("status").keys()

    daemon.stop()
    expect(page.locator("#connection")).to_contain_text("diskguard does not answer")
    daemon.start(metrics={"port": port})
    expect(page.locator("#connection")).to_be_empty()


def test_hostile_names_stay_text_on_a_phone_in_a_dry_run(daemon, machine, drives, port, visit):
    machine.disk("sdc", wwn="t10.a/b#c?d&e=%41<i>")
    drives.add("sdc", "no_smart")
    put(machine.sys / "block" / "sdc" / "device" / "model", HOSTILE)
    machine.mount("md0", f"/srv/{HOSTILE.replace(' ', '_')}")
    daemon.start(metrics={"port": port}, control=False)
    disk = daemon.wait_for("sdc", unreadable=True)
    wake = {
        "version": 1,
        "event": "wake",
        "time": 1e9,
        "disk": disk.id,
        "direction": "read",
        "process": HOSTILE,
    }
    with (machine.root / "run" / "dry-run-events.jsonl").open("a") as events:
        print(json.dumps(wake, separators=(",", ":")), file=events)

    page = visit(f"http://127.0.0.1:{port}/", width=340, color_scheme="dark")
    row = page.locator(".disk", has_text="sdc")
    expect(row).to_contain_text(HOSTILE)
    expect(row.locator(".health")).to_have_text("Unknown")
    expect(page.locator("main")).to_contain_text("What it would have saved")
    assert fits(page) and not page.locator("main img").count()
    row.get_by_role("link").click()
    expect(page.get_by_role("region", name="Wake-ups")).to_contain_text(HOSTILE)
    assert fits(page) and not page.locator("main img").count()
    assert not daemon.state_dir.exists()


def test_a_machine_with_no_disks_behind_a_proxys_sub_path(daemon, machine, port, visit):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            body = fetch(port, self.path.removeprefix("/nas/disks"))
            kinds = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
            self.send_response_only(200)
            self.send_header("Content-Type", kinds.get(self.path.rpartition(".")[2], "text/html"))
            self.end_headers()
            self.wfile.write(body)

    for name in ("md0", "sda", "sdb"):
        machine.remove(name)
    daemon.start(metrics={"port": port})
    until(lambda: fetch(port))
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        page = visit(f"http://127.0.0.1:{proxy.server_port}/nas/disks/")
        expect(page.locator("h1")).to_have_text("No disks were found")
        page.evaluate("location.hash = '#disk/nobody'")
        expect(page.locator("h1")).to_have_text("No such disk")
        page.close()
        proxy.shutdown()


def test_of_sixty_disks_the_sick_one_comes_first_and_the_sound_ones_are_folded(port, visit):
    names = [f"sd{number:02}" for number in range(60)]
    server = Server(layout(pool(*names[50:]), *names[:50]), scope="all")
    server.report("sd55", defects={197: 4})
    status = server.run(300).status()
    with closing(MetricsServer(MetricsSettings(port=port), lambda: status)) as web:
        web.start()
        page = visit(f"http://127.0.0.1:{port}/", width=360)
        expect(page.locator(".tiles a")).to_have_count(60)
        expect(page.locator(".tiles .is-failing")).to_have_text("sd55")
        expect(page.locator(".group").first.locator(".disk")).to_have_count(10)
        expect(page.locator(".disk")).to_have_count(10)
        page.get_by_role("button", name="50 disks").press("Enter")
        expect(page.locator(".disk")).to_have_count(60)
        assert fits(page)
        page.close()
