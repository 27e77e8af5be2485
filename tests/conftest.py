import os
import shutil

# Each of pytest's workers has one core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis
import pytest
from playwright.sync_api import sync_playwright

import dolfinx_fwi as fwi
from dolfinx_fwi.inspection.sizing.families import FAMILIES

from helpers import SMALL_CASE_TEXT

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.register_profile("long", deadline=None, database=None, max_examples=2500)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _built_in_families_alone():
    """A family that one test adds must not change the searches of the next."""
    yield
    for name in [name for name, family in FAMILIES.items() if family.starts]:
        del FAMILIES[name]


@pytest.fixture(scope="session")
def small_files(tmp_path_factory):
    """A case file that inverts in a second, and its capture."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "case.toml").write_text(SMALL_CASE_TEXT, encoding="utf-8")
    fwi.write_mfmc(fwi.simulate(fwi.load_case(folder / "case.toml")), folder / "data.mfmc")
    return folder / "case.toml", folder / "data.mfmc"


@pytest.fixture(scope="module")
def opened():
    """Opens a folder's report. Any error, dialog or request fails the tests."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium: sh tools/system_packages.sh chromium")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)

        def open_report(folder):
            page, address = (
                browser.new_page(viewport={"width": 1280, "height": 800}),
                (folder / "report.html").as_uri(),
            )
            page.on("console", lambda said: said.type == "error" and faults.append(said.text))
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
            page.on(
                "request",
                lambda asked: (
                    asked.url.startswith((address, "data:", "blob:")) or faults.append(asked.url)
                ),
            )
            page.goto(address)
            page.wait_for_selector("body[data-drawn]")
            assert faults == []
            return page

        yield open_report
        browser.close()
    assert faults == []
