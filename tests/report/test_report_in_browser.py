"""The report as headless Chromium shows it."""

import json
import os
import shutil

import pytest
from support import reference

import blockcost as bc
from blockcost.api.result import page_of

NAMES = ["<script>console.error('ran')</script>", "<img src=missing.png> $x^$ 病棟"]
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH; Debian has both")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    # With both paths given, Selenium has nothing to download.
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        session.get("about:blank")
        yield session


def requested(browser):
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    return {each["request"]["url"] for each in sent if each["documentURL"].startswith("file:")}


def test_the_report_is_whole_offline_and_fits_any_screen(browser, tmp_path):
    link = reference("link")
    link = link.replace(
        classes=[c.replace(name=n) for c, n in zip(link.classes, NAMES, strict=True)]
    )
    results = [bc.run(link, runs=2000, rng=7), bc.plan(link, max_blocking=0.05)]
    browser.get_log("browser")
    for result, pictures, seed in zip(results, (4, 1), ("Seed 7.", "No random"), strict=True):
        address = result.save(tmp_path / "out")[-1].as_uri()
        for width in (1200, 360):
            screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            browser.get(address)
            text = browser.execute_script("return document.body.innerText")
            for part in [page_of(result).answer, *NAMES, "Method and limits", "capacity =", seed]:
                assert part in text
            drawn = browser.execute_script(
                "return [...document.images].map(i => i.naturalWidth > 0)"
            )
            assert drawn == [True] * pictures
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width
            assert browser.get_log("browser") == []
            assert {url for url in requested(browser) if not url.startswith("data:")} == {address}
