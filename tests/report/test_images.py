import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from cf_ax.errors import CfAxError, InputError
from cf_ax.report.figures import style
from cf_ax.report.images import write_images

FIGURES = {"first": style.notice("$x$ <b>one</b>"), "second": style.notice("two")}


@pytest.mark.parametrize(("format", "mark"), [("svg", b"<svg"), ("pdf", b"%PDF"), ("png", b"PNG")])
def test_each_figure_becomes_a_file(chromium, monkeypatch, tmp_path, format, mark):
    monkeypatch.setenv("BROWSER_PATH", chromium)
    paths = write_images(FIGURES, tmp_path / "new", format)
    assert paths == [tmp_path / "new" / f"{key}.{format}" for key in FIGURES]
    assert all(mark in path.read_bytes()[:8] for path in paths)
    if format == "svg":
        assert "$x$ <b>one</b>" in "".join(ElementTree.parse(paths[0]).getroot().itertext())


def test_a_missing_browser_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "nothing"))
    with pytest.raises(CfAxError, match="needs Chrome or Chromium"):
        write_images(FIGURES, tmp_path, "svg")


@pytest.mark.skipif(os.name == "nt", reason="the broken browser is a shell script")
def test_a_browser_that_cannot_start_is_quoted_without_a_traceback(runs, tmp_path):
    browser = tmp_path / "chrome"
    browser.write_text("#!/bin/sh\necho 'libnss3.so: cannot open shared object' >&2\nexit 127\n")
    browser.chmod(0o755)
    command = [sys.executable, "-c", "from cf_ax.cli.main import main; main()", "report"]
    command += [runs("no trials").folder, "--out", tmp_path / "r.html", "--figures", tmp_path]
    environment = os.environ | {"BROWSER_PATH": str(browser)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "did not start" in done.stderr and "libnss3.so" in done.stderr
    assert "Traceback" not in done.stderr
    assert (tmp_path / "r.html").exists()


def test_bad_formats_and_names_are_refused(tmp_path):
    with pytest.raises(InputError, match="Known: svg, pdf, png"):
        write_images(FIGURES, tmp_path, "gif")
    with pytest.raises(InputError, match="cannot be a file's name"):
        write_images({"../up": FIGURES["first"]}, tmp_path, "svg")
