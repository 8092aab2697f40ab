import csv
import io

import pandas as pd

from reports.tables import as_csv, as_latex, as_markdown, csv_text

NAMES = ["=1+1", "+x", "-2", "@a", " =b", "'=c", "it's", "a|b_c & 5% \\input{x} <i>"]
FRAME = pd.DataFrame({"name": NAMES, "value": -1.5e-20})


def test_a_spreadsheet_finds_no_formula_and_the_text_comes_back():
    rows = list(csv.reader(io.StringIO(as_csv(FRAME))))[1:]
    assert not any(name.lstrip().startswith(tuple("=+-@")) for name, _ in rows)
    assert [(csv_text(name), float(value)) for name, value in rows] == [(name, -1.5e-20) for name in NAMES]


def test_markup_is_escaped():
    assert r"| a\|b\_c \& 5% \\input{x} \<i\> | -1.5e-20 |" in as_markdown(FRAME)
    line = r"a\textbar{}b\_c \& 5\% \textbackslash{}input\{x\} \textless{}i\textgreater{} & $-1.5\cdot10^{-20}$ \\"
    assert line in as_latex(FRAME)


def test_latex_gets_letters_that_it_knows():
    assert r"$\rho$ $\le$ 1, Erd\H{o}s, (U+4E2D)" in as_latex(pd.DataFrame({"name": ["\u03c1 ≤ 1, Erdős, 中"]}))
