"""A report in a real browser, on a phone's width and a desk's."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from tests.reports.helper import HOSTILE, write_table

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --allow-file-access-from-files""".split()  # noqa: SIM905
# Frames, because the browser's window cannot be made as narrow as a phone.
PROBE = """<!DOCTYPE html><meta charset="utf-8">
<iframe src="r.html" width="360" height="700"></iframe>
<iframe src="r.html" width="1300" height="700"></iframe>
<pre></pre>
<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify([0, 1].map(n => {
  const page = frames[n].document;
  const boxes = what => [...page.querySelectorAll(what)].map(one => one.getBoundingClientRect());
  return {
    overflow_px: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    columns: new Set(boxes("figure svg").map(box => box.left)).size,
    smallest_text_px: Math.min(...boxes("svg text").map(box => Math.max(box.width, box.height))),
    verdict_bottom_px: boxes(".verdict")[0].bottom,
    subtitle: page.querySelector("header p").textContent,
    foreign: page.querySelectorAll("img, script").length,
  };
}));
</script>"""


def chromium(page, option):
    command = [CHROMIUM, *FLAGS, option, f"--user-data-dir={page.parent / 'profile'}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout


def probed(folder, probe):
    (folder / "probe.html").write_text(probe)
    dom = chromium(folder / "probe.html", "--dump-dom")
    return json.loads(html.unescape(re.search(r"<pre>(.+?)</pre>", dom)[1]))


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
def test_a_report_fits_a_phone_and_a_desk(cli, tmp_path):
    name = HOSTILE + "x" * 100
    write_table(tmp_path / name, duration_s=12, rejected=lambda time_s: int(time_s > 11))
    assert cli("estimate", name, "--report", "r.html")[0] == 0
    narrow, wide = probed(tmp_path, PROBE)
    assert (narrow["columns"], wide["columns"]) == (1, 2)
    for seen in (narrow, wide):
        assert (seen["overflow_px"], seen["subtitle"], seen["foreign"]) == (0, name, 0)
        assert seen["smallest_text_px"] >= 8
        assert seen["verdict_bottom_px"] < 700
