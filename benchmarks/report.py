"""The report of 20,000 made-up events: its time, its size, and how fast it answers in Chromium."""

import tempfile
from pathlib import Path

import mtinv_fx as mt

from .cases import baseline  # this also puts the tests' helpers on the path
from .harness import Figure, run_command

EVENTS = 20_000
# Until the table, the scene and the section show the change. Milliseconds.
_TOGGLE = """const [selector, done] = arguments, start = performance.now();
document.querySelector(selector).click();
const plots = ["scene", "section"].map((name) => document.getElementById(name));
const busy = () => plots.some((plot) => plot.ariaBusy !== "false");
const wait = () => (busy() ? setTimeout(wait, 5) : done(performance.now() - start));
wait();"""


def run():
    import chromium
    import made_up_catalogues

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mt.save_result(made_up_catalogues.failure_test(EVENTS), folder)
        seconds, page = run_command(["mtinv-fx", "report", folder]).seconds, folder / "report.html"
        yield Figure("The report of 20,000 events", seconds / baseline(), "B", at_most=2)
        yield Figure("… its size", page.stat().st_size / 1e6, "MB", at_most=30)
        with chromium.start(folder / "profile") as browser:
            browser.get(page.as_uri())
            browser.execute_script("filters.scrollIntoView()")
            chromium.settle(browser, "scene", "section")
            for label, selector in {"a filter": "[value=tensile]", "a sort": "#events th"}.items():
                turns = []
                for _ in range(3):
                    turns.append(browser.execute_async_script(_TOGGLE, selector) / 1e3)
                    chromium.settle(browser)
                yield Figure(
                    f"… {label}, without a graphics card", sorted(turns)[1], "s", at_most=1
                )
