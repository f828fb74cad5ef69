"""What the dashboard's tests do on a page."""

from playwright.sync_api import expect

# Every colour in use on the page that is not a grey.
COLOURS = """() => [...new Set([...document.querySelectorAll("body, body *")]
  .map((element) => getComputedStyle(element))
  .flatMap((style) => [style.color, style.backgroundColor, style.fill, style.stroke]))]
  .filter((colour) => new Set(colour.match(/[\\d.]+/g)?.slice(0, 3)).size > 1)"""


def headline(page):
    return expect(page.locator("#banner h1"))


def press(page, where, name):
    page.locator(where).get_by_role("button", name=name, exact=True).click()


def confirm(page, action, **fields):
    for name, value in fields.items():
        page.locator(f"dialog [name={name}]").fill(value)
    press(page, "dialog", action)
