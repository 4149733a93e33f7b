"""Reading a page in the browser, and what it saves."""

import csv
from decimal import Decimal

from axe_playwright_python.sync_playwright import Axe


def cells(page, table):
    return page.eval_on_selector_all(
        f"{table} tbody tr", "rows => rows.map(row => [...row.cells].map(c => c.textContent))"
    )


def is_rounded(text, value):
    """Whether `text` is `value` to its last digit, of which it has at least three."""
    shown = Decimal(text.replace("−", "-"))
    _, digits, exponent = shown.as_tuple()
    return len(digits) >= 3 and abs(float(shown) - value) <= 0.500001 * 10.0**exponent


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value


def saved(page, button="Save as CSV"):
    file = downloaded(page, f"button:text-is('{button}')")
    with file.path().open(encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))


def serious_violations(page):
    return [
        (violation["id"], [node["target"] for node in violation["nodes"]])
        for violation in Axe().run(page).response["violations"]
        if violation["impact"] in ("serious", "critical")
    ]
