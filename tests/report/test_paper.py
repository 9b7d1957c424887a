"""What goes into a paper: the figures with their data, the LaTeX table and the method."""

import re

import numpy as np
import pandas as pd
import pytest

from cf_ax.cli.run_commands import report
from cf_ax.errors import InputError
from cf_ax.files.formats.latex import escaped, write_tex
from cf_ax.files.formats.mathematics import SYMBOLS, as_unicode
from cf_ax.report.figures import style
from cf_ax.report.figures.paper import data_of
from tests.report.cases import SHOWN_LABEL
from tests.report.support import output_of

pytestmark = pytest.mark.slow

_DOCUMENT = r"\documentclass{article}\begin{document}\noindent\input{table}\end{document}"


def _compiled(folder):
    (folder / "paper.tex").write_text(_DOCUMENT)
    output_of("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex", folder=folder)
    return " ".join(output_of("pdftotext", "-layout", folder / "paper.pdf", "-").split())


def test_the_command_writes_vector_figures_a_column_wide_with_their_data(
    runs, drawn, chromium, monkeypatch, tmp_path
):
    monkeypatch.setenv("BROWSER_PATH", chromium)
    report([runs("untested").folder], tmp_path / "r.html", tmp_path / "out", style="ieee")
    names = {f"{key}.{end}" for key in drawn("untested") for end in ("pdf", "csv")}
    assert {path.name for path in (tmp_path / "out").iterdir()} == names
    pdf = tmp_path / "out" / "cdf.pdf"
    assert re.search(r"Pages: +1\n.*Page size: +252 x", output_of("pdfinfo", pdf), re.S)
    assert "Type 3" not in output_of("pdffonts", pdf)
    assert len(output_of("pdfimages", "-list", pdf).splitlines()) == 2  # only its heading
    text = output_of("pdftotext", pdf, "-")
    assert "(ours)" in text and "Equal power" in text and "Trial" not in text
    data = pd.read_csv(pdf.with_suffix(".csv")).query("series == 'Fractional rule (ours)'")
    np.testing.assert_allclose(data["x"], drawn("untested")["cdf"].data[0].x)


def test_a_legend_in_a_column_gives_a_built_in_scheme_one_line(drawn):
    names = [trace.name for trace in drawn("loads", "ieee")["sweep_p5_ue_se"].data]
    assert "Fractional rule\N{NO-BREAK SPACE}[G]" in names


def test_a_sweeps_data_is_the_table_with_the_labels_as_shown(runs, drawn):
    data = data_of(drawn("loads", "ieee")["sweep_p5_ue_se"]).set_index(["series", "x"])
    table = runs("loads").table()
    table = table.set_index([table.label.map(as_unicode), "network.ues"])
    assert SHOWN_LABEL in data.index
    expected = table.loc[data.index, ["p5_ue_se", "p5_ue_se_low", "p5_ue_se_high"]]
    np.testing.assert_allclose(data[["y", "y_low", "y_high"]], expected)
    assert set(data["x_title"]) == {"Number of UEs"}


@pytest.mark.parametrize("name", ["plain", "link", "sleep", "no trials"])
def test_every_figure_keeps_its_name_and_has_data(drawn, name):
    assert drawn(name, "ieee").keys() == drawn(name).keys()
    empty = {key for key, figure in drawn(name, "ieee").items() if data_of(figure).empty}
    assert empty == ({"pareto", "convergence"} if name == "no trials" else set())


def test_no_two_of_many_lines_look_alike_in_grey():
    assert len({style.series(position)["dash"] for position in range(40)}) == 40


def test_bad_styles_are_refused_before_any_work(runs, tmp_path):
    with pytest.raises(InputError, match=r"'acm'.*ieee"):
        runs("no trials").figures(style="acm")
    with pytest.raises(InputError, match="give --figures"):
        report([tmp_path], style="ieee")


def test_the_table_compiles_with_every_interval_and_the_users_text(runs, tmp_path):
    runs("loads").export(tmp_path / "table.tex")
    text = _compiled(tmp_path)
    found = re.findall(r"([\d.]+) \[([\d.]+), ([\d.]+)\]", text)
    for row in runs("loads").table()[["p5_ue_se", "p5_ue_se_low", "p5_ue_se_high"]].to_numpy():
        assert np.abs(np.array(found, dtype=float) - row).max(axis=1).min() < 0.0051
    for words in ("=A&B", "100% {x}", r"$\input{y}$", "<b>", "β", "9 UEs", "Max-min [S]"):
        assert words in text
    assert r"$\alpha_0 = 1$" in (tmp_path / "table.tex").read_text()


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        (r"$\alpha$-fair", "\N{GREEK SMALL LETTER ALPHA}-fair"),
        (r"$P_0 \leq x^{2}$ and $P_{\beta}$", "P₀ ≤ x² and P_β"),
        ("$K$ UEs, $P_{max}$", "K UEs, Pₘₐₓ"),
        *((text, text) for text in ("$5 or $6", "$5-$6", "$a_1_2$", "$x^$", "${$", r"$\pix$")),
        *((text, text) for text in (r"$\input{x}$", r"$\alpha\end$", "$a^^5c$", "$a%$", "$$")),
    ],
)
def test_only_listed_commands_are_mathematics(typed, shown):
    assert as_unicode(typed) == shown
    assert (re.search(r"(?<!\\)\$", escaped(typed)) is None) == (shown == typed)


def test_every_listed_command_compiles(tmp_path):
    rows = [[rf"a long label, with $\{name} = x_{{\{name}}}^2$ in it", ""] for name in SYMBOLS]
    write_tex(tmp_path / "table.tex", ["", ""], rows, 1, "")
    text = _compiled(tmp_path)
    assert "∞ = x" in text and "$" not in text


def test_any_text_compiles_and_a_letter_that_latex_lacks_is_named(tmp_path):
    rows = [["[a]", "x\n\n\\\\ y"], ["*b -- !`", "".join(map(chr, range(128)))], ["ą中", "é"]]
    with pytest.warns(UserWarning, match="pdfLaTeX has no"):
        write_tex(tmp_path / "table.tex", ["%", "}"], rows, 1, r"\end{tabular}")
    text = _compiled(tmp_path)
    for words in ("[a]", "*b -- !", "(U+4E2D)", r"\end{tabular}"):
        assert words in text


def test_the_table_says_what_is_missing_and_takes_no_options(runs, tmp_path):
    with pytest.warns(UserWarning, match="theirs has no result"):
        assert "no result" in runs("rival fails").export(tmp_path / "table.tex").read_text()
    with pytest.raises(InputError, match="table of schemes"):
        runs("loads").export(tmp_path / "table.tex", front=True)
    with pytest.raises(InputError, match="no trial of ours"):
        runs("no trials").export(tmp_path / "table.tex")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("loads", "9 APs with 2 antennas each, and 4, 6 or 9 UEs"),
        ("loads", "100 mW for each uplink stream and 200 mW for each AP"),
        ("loads", "use-and-then-forget bound in the uplink"),
        ("loads", "Tuned fractional rule had 6 trials"),
        ("loads", "same 6 drops of each condition, which no search saw"),
        ("loads", "Student's t with 5 degrees of freedom"),
        ("apart", "Each condition has a setting of its own"),
        ("uneven", "on a budget of 36"),
        ("uneven", "We use our own networks"),
        ("untested", "3 drops, which the searches also used"),
        ("untested", "we give no intervals"),
        ("own policy", "(tuned for ours; 3 if not tuned) for pilots"),
        ("own simulator", "The SEs are those of our own simulator"),
        ("rival fails", "theirs has no result"),
    ],
)
def test_the_method_says_what_the_run_did(pages, name, words):
    assert words in pages(name).section("method")
