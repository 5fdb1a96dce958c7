"""A headless Chromium that reaches no network, for the report's tests and its benchmark."""

import os
import shutil

from selenium import webdriver

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--window-size=1300,900"),
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
]
_PATIENCE = 400  # seconds: a busy machine draws WebGL very slowly
_SETTLE = """const [names, done] = arguments;
const busy = () => names.some((name) => document.getElementById(name).ariaBusy !== "false");
const wait = () => requestAnimationFrame(() => (busy() ? wait() : setTimeout(done, 60)));
wait();"""


def start(profile):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert program and driver, "install Chromium: on Debian, chromium and chromium-driver"
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # it will not start otherwise
    for flag in (*FLAGS, *as_root, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
    browser.set_script_timeout(_PATIENCE)
    browser.command_executor.client_config.timeout = _PATIENCE
    return browser


def settle(browser, *plots):
    """Until the `plots`, which are in view, show what the filters let through."""
    browser.execute_async_script(_SETTLE, plots)
