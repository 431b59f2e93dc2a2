import html
import os
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from reference import example, noisy_blocks

import tv2dpath as tv
from tv2dpath._cli.main import main
from tv2dpath.datasets import add_noise

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
HOSTILE = "<script>document.title='run'</script>$x_$"


@pytest.mark.system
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
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 0).length") == 11
        advice = page.inner_text("#recommendation")
        assert text.index("Recommendation") < text.index("cv_1se") and "A knot is" in text
        assert advice.startswith("Use the") and "The leading blocks" in advice
        assert "No check of the model failed" in advice and "more than noise would give" in advice
        assert f"{tv.select(table).fit.n_knots} knots" in page.inner_text("#position")
        before = page.get_attribute("#frame", "src")
        page.press("#slider", "Home")
        assert " 0 knots" in page.inner_text("#position")
        assert page.get_attribute("#frame", "src") != before
        browser.close()
    assert not errors and [url for url in requests if not url.startswith("data:")] == [
        report.as_uri()
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "flags", "expected"),
    [
        (
            add_noise(tv.datasets.square(20), 0.2),
            "",
            ["Use the blocks", "rows 5 to 14, columns 5 to 14"],
        ),
        (
            add_noise(np.zeros((14, 12))),
            "",
            ["Use row and column effects alone", "--method quantile"],
        ),
        (add_noise(np.sin(np.outer(range(14), range(12)) / 30), 0.05), "", ["--penalty smooth"]),
        (9 * example("poisson", (12, 10))[0], "--family poisson --folds 2", ["try --sigma auto"]),
    ],
)
def test_the_recommendation_follows_the_data(tmp_path, y, flags, expected):
    np.save(source := tmp_path / "y.npy", y)
    command = f"compare {source} --report {tmp_path}/r.html --n-lambdas 12 {flags}"
    assert main(command.split()) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert all(words in page[: page.index("The recommended fit")] for words in expected)


@pytest.mark.system
@pytest.mark.parametrize(
    "flags", ["--factor diagonals --folds 2", "--weights=2 --seed 3 --tol 1e-5"]
)
def test_the_recommended_command_can_be_pasted(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    np.save("my data.npy", add_noise(tv.datasets.square(12), 0.2))
    assert (
        main(["compare", "my data.npy", "--report", "r.html", "-o", "t.csv", *flags.split()]) == 0
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    words = shlex.split(html.unescape(re.search('id="command">(.*?)</pre>', page)[1]))
    assert flags.split()[0] in words and not {"--folds", "--seed", "--report", "t.csv"} & set(words)
    assert main(words[1:]) == 0 and (tmp_path / words[-1]).exists()
    assert ("The terms as a table" in page) == ("--factor" in flags)
