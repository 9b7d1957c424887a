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


def test_bad_formats_and_names_are_refused(tmp_path):
    with pytest.raises(InputError, match="Known: svg, pdf, png"):
        write_images(FIGURES, tmp_path, "gif")
    with pytest.raises(InputError, match="cannot be a file's name"):
        write_images({"../up": FIGURES["first"]}, tmp_path, "svg")
