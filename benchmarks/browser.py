"""Times reports in headless Chromium with software WebGL: python -m benchmarks.browser REPORT...

The reports take turns, each time in a new browser, so that no compiled shader or script is kept.
"""

from __future__ import annotations

import argparse
import os
import shutil
from pathlib import Path
from statistics import median

from playwright.sync_api import BrowserType, sync_playwright

from rbp_planner_ros.report.document import is_report

HEADINGS = ("Verdict shown", "All drawn", "One frame of play")
_START_UP = 1000  # ms for the browser's own processes to settle
_FIRST_PAINT = "performance.getEntriesByName('first-contentful-paint')[0].startTime"
_FRAME = """async () => {
    const [slider, skipped, timed] = [document.getElementById('time'), 3, 12];
    let start;
    for (let frame = 0; frame < skipped + timed; frame++) {
        if (frame === skipped) start = performance.now();
        slider.value = (slider.max * frame) / (skipped + timed);
        slider.dispatchEvent(new Event('input'));
        await new Promise(requestAnimationFrame);
    }
    return (performance.now() - start) / timed;
}"""


def time_report(chromium: BrowserType, program: str, report: Path) -> list[float]:
    """Open a report once, and return the seconds under each of `HEADINGS`."""
    with chromium.launch(executable_path=program, args=["--enable-unsafe-swiftshader"]) as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 900}, offline=True)
        page.wait_for_timeout(_START_UP)
        page.goto(report.resolve().as_uri())
        while not page.evaluate("document.body.dataset.drawn"):
            page.wait_for_timeout(20)
        # WebGL runs behind the page's scripts, and a screenshot has to wait for it.
        page.screenshot(clip={"x": 680, "y": 450, "width": 1, "height": 1})
        drawn = page.evaluate("performance.now()")
        return [ms / 1000 for ms in (page.evaluate(_FIRST_PAINT), drawn, page.evaluate(_FRAME))]


def main() -> None:
    """Print each report's median times, with the least and the most."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--browser", default="chromium", help="the program's name or path")
    arguments = parser.parse_args()
    program = shutil.which(arguments.browser) or parser.error(f"{arguments.browser} is not on PATH")
    if missing := [report for report in arguments.reports if not is_report(report)]:
        parser.error(f"{missing[0]} is not a report")

    print(f"Load before: {os.getloadavg()[0]:.2f}")
    runs: dict[Path, list[list[float]]] = {report: [] for report in arguments.reports}
    with sync_playwright() as playwright:
        for report in arguments.reports * arguments.runs:
            runs[report].append(time_report(playwright.chromium, program, report))
    for report, times in runs.items():
        print(f"{report}, {report.stat().st_size / 1e6:.1f} MB")
        for heading, seconds in zip(HEADINGS, zip(*times, strict=True), strict=True):
            print(f"  {heading}: {median(seconds):.2f} s ({min(seconds):.2f}-{max(seconds):.2f})")


if __name__ == "__main__":
    main()
