import re
import shutil
import subprocess

import pytest

from controller.errors import InputError
from sim_chargers.reports.page import Chart, ChartLine, ReportSection, check_target, render, write

MARKUP = '</script><img src=x onerror="document.title=1"><b>&amp;'
AS_TEXT = '&lt;/script&gt;&lt;img src=x onerror="document.title=1"&gt;&lt;b&gt;&amp;amp;'


def test_a_browser_draws_the_charts_and_shows_markup_as_text(tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    lines = [
        ChartLine(MARKUP, [0, 1, 2], [1, 2, float("nan")]),
        ChartLine("other", [0, 1], [2, 1], steps=True),
    ]
    chart = Chart(MARKUP, MARKUP, MARKUP, lines, limits=[1.5], x_ticks=[(1, MARKUP)])
    path = tmp_path / "page.html"
    write(path, render(MARKUP, [MARKUP], [ReportSection(MARKUP, [MARKUP], [[MARKUP], [MARKUP]], [chart])]))
    options = ["--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={tmp_path}"]
    page = subprocess.run(
        [browser, *options, "--dump-dom", path.as_uri()], capture_output=True, text=True
    ).stdout
    page = re.sub(r"<script>.*?</script>", "", page[page.index("<body>") :], flags=re.DOTALL)
    assert page.count('class="trace scatter') == 2
    # Two headings, two paragraphs, two cells, the caption, the legend, two axis titles and a tick.
    assert page.count(f">{AS_TEXT}<") == 11


def test_a_page_loads_nothing():
    page = render("Title", [], [])
    assert "plotly.js v" in page
    assert not re.search(r"src=|href=", re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL))


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("missing/page.html", "no folder")])
def test_a_target_that_cannot_be_written_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_target(tmp_path / name)
    with pytest.raises(InputError, match="cannot be written"):
        write(tmp_path / name, "")
