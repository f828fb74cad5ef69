import re
import subprocess

import pytest

from obewatch.core.settings.site import Site
from obewatch.report import write_reports
from tests.outputs.report.rig import SENSOR, archive, shaking, site, with_gap
from tests.outputs.report.test_page import NAME, text_of
from tests.support.needs import ROOT, obewatch, program

# Units, names and abbreviations, which Korean engineers write in Latin letters too.
LATIN = {"obewatch", "gal", "sps", "count", "epri", "Arias", "Shin", "Lee", "Chang", "Yun", "Park"}


def english_in(html):
    html = re.sub(
        r'(?s)<ul class="columns.*?</ul>|<code>.*?</code>|&\w+;|<p [^>]*"en">.*?</p>', "", html
    )
    return set(re.findall(r"(?<![\w.-])[A-Z]?[a-z]{3,}(?![\w-]|\.\w)", text_of(html), re.A)) - LATIN


def test_the_daemons_report_is_in_its_folders_language_and_prints_on_a4(tmp_path):
    from playwright.sync_api import sync_playwright

    chromium, pdftotext = program("chromium", "chromium-browser"), program("pdftotext")
    config = site([SENSOR, "XX.DEAD..HN"])
    config = config.model_copy(update={"site": Site(name=f"{NAME} Notes", language="ko")})
    archive(tmp_path, with_gap(shaking(0.1)), config, drill=True)
    write_reports(tmp_path)
    html = (tmp_path / "report.html").read_text()
    assert english_in(html) == {"style", "Notes"}  # the site's name
    assert "has a gap" in (tmp_path / "event.json").read_text()
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium).new_page()
        tab.set_content(html)
        assert tab.inner_text("h1") == f"지진 보고서: {NAME} Notes"
        assert re.search("DRILL: OBE EXCEEDED.*Korean font", tab.inner_text("[lang=en]"))
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": 688, "height": 1000})  # A4 inside its margins
        assert tab.evaluate("document.body.scrollWidth") == 688
        tab.pdf(path=tmp_path / "report.pdf", prefer_css_page_size=True)
    printed = subprocess.check_output([pdftotext, "-layout", tmp_path / "report.pdf", "-"])
    pages = printed.decode().replace(" ", "").split("\f")[:-1]
    assert "훈련:OBE초과" in pages[0]
    assert "진동수,Hz" in "".join(pages)
    for number, text in enumerate(pages, 1):
        assert "훈련" in text
        assert f"{number}/{len(pages)}쪽" in text


@pytest.mark.slow
def test_analyze_makes_a_korean_report_of_the_releases_event(tmp_path):
    (folder,) = (ROOT / "tests/store/released/1/events").iterdir()
    result = obewatch("analyze", folder, "--report", tmp_path / "r.html", "--language", "KO")
    assert (result.returncode, result.stderr) == (0, "")
    assert "OBE EXCEEDED" in result.stdout
    html = (tmp_path / "r.html").read_text()
    assert "기록된 지진동이 운전기준지진(OBE)을 초과했습니다" in html
    assert english_in(html) == {"plant"}


@pytest.mark.slow
def test_a_bad_language_exits_2_with_the_mend(tmp_path):
    (tmp_path / "site.toml").write_text(
        '[site]\nname = "a"\nlanguage = "kr"\n[obe]\ndesign_pga_g = 0.1\n'
    )
    for arguments, message in [
        (["check-config", "site.toml"], 'site.language: must be "en" or "ko"'),
        (["analyze", ".", "--report", "r", "--language", "kr"], "--language: must be en or ko"),
        (["analyze", ".", "--language", "ko"], "give --report too"),
    ]:
        result = obewatch(*arguments, cwd=tmp_path)
        assert result.returncode == 2
        assert message in result.stderr
