import os
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from reference import noisy_blocks

import tv2dpath as tv
from tv2dpath._cli.main import main

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
HOSTILE = "<script>document.title='run'</script>$x_$"


@pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="needs Chromium")
def test_the_page_in_a_browser(tmp_path):
    table = pd.DataFrame(noisy_blocks((14, 5)), columns=[HOSTILE, "b", "c", "d", "e"])
    table.to_csv(source := tmp_path / "<i>data.csv")
    report = tmp_path / "r.html"
    assert main(["compare", str(source), "--report", str(report)]) == 0
    requests, errors = [], []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=BROWSER, args=["--disable-background-networking"]
        )
        page = browser.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        text = page.inner_text("body")
        assert page.title().startswith("<i>data.csv") and HOSTILE in text
        assert all(
            word in text for word in ("cv_1se", "fits no knot", "tv2dpath compare", tv.__version__)
        )
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 0).length") == 8
        assert f"{tv.select(table).fit.n_knots} knots" in page.inner_text("#position")
        before = page.get_attribute("#frame", "src")
        page.press("#slider", "Home")
        assert " 0 knots" in page.inner_text("#position")
        assert page.get_attribute("#frame", "src") != before
        browser.close()
    assert not errors and [url for url in requests if not url.startswith("data:")] == [
        report.as_uri()
    ]
