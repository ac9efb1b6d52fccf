import base64
import csv
import math
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from eupnea.errors import EupneaError
from eupnea.reports import duration, embed_figure, number, write_csv, write_text, writing_to


def test_text_in_a_csv_file_is_never_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "+a", "-2+3", "\t=1", "a;=1", "a\r=1", "plain, text", "-1.5e-07"]
    write_csv(tmp_path / "t.csv", ["=name"], [texts, [-1.5, 3, None, math.nan, math.inf]])
    with (tmp_path / "t.csv").open(newline="") as file:
        header, guarded, numbers = csv.reader(file)
    assert header == ["'=name"]
    assert guarded[:7] == ["'=1+1", "' @SUM(A1)", "'+a", "'-2+3", "'\t'=1", "a;'=1", "a\n'=1"]
    assert guarded[7:] == texts[7:]
    assert numbers == ["-1.5", "3", "", "", ""]


def test_an_interrupted_write_leaves_the_old_file_and_no_draft(tmp_path):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    write_text(tmp_path / "t.csv", "old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "t.csv", ["a"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(EupneaError, match="is a file"), writing_to(tmp_path / "t.csv"):
        pass


def test_text_in_a_figure_stays_text():
    def draw(figure):
        figure.subplots().set_xticks([0, 1], ["a", "$\\nonsense$ <b> 呼吸\x01"])

    image = embed_figure(draw, '"><b>', height_in=1)
    assert "<b>" not in image
    svg = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', image)[1]))
    assert "$\\nonsense$ <b> 呼吸\ufffd" in svg.itertext()
    assert image == embed_figure(draw, '"><b>', height_in=1)


def test_numbers_read_well():
    shown = [duration(45), duration(3590), duration(25_500), number(-0.01, 1, "%"), number(None)]
    assert [text.replace("\xa0", " ") for text in shown] == [
        *("45 s", "1 h 00 min", "7 h 05 min", "0.0 %", "\N{EN DASH}")
    ]


def test_matplotlib_is_not_imported_until_a_figure_is_drawn():
    check = "import sys, eupnea.reports; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
