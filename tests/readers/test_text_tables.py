"""Tables as people save them give the numbers of a clean one, or say what is wrong and where."""

import csv
import datetime
import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import wavefmm as wf

CLEAN = "rat,diet,time,y_1,y_2\nr1,maïs,0,1.5,-0.25\nr1,maïs,3,,1200.125\nr2,fish oil,6,0.1,3e-05\n"
EXPECTED = pd.DataFrame(
    {
        "rat": ["r1", "r1", "r2"],
        "diet": ["maïs", "maïs", "fish oil"],
        "time": [0, 3, 6],
        "y_1": [1.5, np.nan, 0.1],
        "y_2": [-0.25, 1200.125, 3e-05],
    }
)
LINES = CLEAN.splitlines()
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "titles": "Colon study\nDate:,2020\n\n" + CLEAN,
    "padded title": "Colon study,,,,\n,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "margins": "\n".join(f",{line}," for line in LINES),
    "padding": CLEAN.replace(",", " ,\u00a0"),
    "quotes": "\n".join(" , ".join(f'"{cell}"' for cell in line.split(",")) for line in LINES),
    "write.csv": "\n".join(f'"{n or ""}",{line}' for n, line in enumerate(LINES)),
    "write.table": "\n".join(
        " ".join(f'"{cell or "NA"}"' for cell in [str(n)] * (n > 0) + line.split(","))
        for n, line in enumerate(LINES)
    ),
    "typographic minus": CLEAN.replace("-0", "\u22120"),
    "combining accent": CLEAN.replace("ï", "i\u0308", 1),
    **{word: CLEAN.replace(",,", f",{word},") for word in ("NA", "NaN", "n/a", "#N/A", ".", "-", "NULL")},
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return wf.read(tmp_path / "a.csv", **options)

    return read


def assert_clean(table):
    pd.testing.assert_frame_equal(table, EXPECTED, check_exact=True)


@pytest.mark.parametrize("form", SAME)
@pytest.mark.filterwarnings("error")
def test_same_as_clean(read, form):
    assert_clean(read(SAME[form]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.encode("cp1252"), "read as cp1252, which gives 'maïs'"),
        (CLEAN + "Source: the lab\n", "end at row 4"),
        (CLEAN + "Mean,,3,0.8,400\n", "above 'Mean' in row 5"),
        ("\n".join([*LINES[:2], LINES[0], *LINES[2:]]), "Row 3 repeats the header"),
    ],
)
def test_same_with_a_warning(read, content, words):
    with pytest.warns(wf.DataWarning, match=words):
        assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Title\n\n" + CLEAN.replace("-0.25", "oops"), "Row 4, column 5 ('y_2') has 'oops'"),
        (CLEAN.replace("-0.25", "(0.25)"), "Row 2, column 5"),
        (CLEAN.replace("-0.25", "1_0"), "has '1_0'"),
        (CLEAN.replace("1.5", '"1,5"'), "one decimal mark"),
        ("a;b\nx;1.234\ny;2.500\n", "Row 2, column 2 ('b') has '1.234', where '.' could"),
        ('a,b\nx,"1,234"\ny,7\n', "decimal="),
        (CLEAN.replace(",,", ","), "Row 3 has 4 cells"),
        (CLEAN.replace("1.5", "1,5"), "Row 2 has 6 cells"),
        (CLEAN.replace("-0.25", '"-0.25'), "Row 2 has a quotation mark"),
        (CLEAN.replace("y_2", "y_1"), "Columns 4 and 5"),
        ("1.5,0.2,0.9\n1.2,0.4,0.7\n1.7,0.1,0.8\n", "Row 1 looks like data"),
        (CLEAN.encode().replace(b"fish", b"f\xefsh"), "Row 4 is not UTF-8"),
        (LINES[0], "no rows of data"),
        ("", "empty"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_refused_with_the_place(read, content, words):
    with pytest.raises(wf.InputError, match=re.escape(words)):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\nx;1.234\n", decimal=",")["b"][0] == 1234
    assert read("a;b\nx;1.234\n", decimal=".")["b"][0] == 1.234
    assert read("1.5,0.2\n1.2,0.4\n", header=0).to_dict("list") == {"1": [1.5, 1.2], "2": [0.2, 0.4]}
    assert read("a,b\n007,1\n7,2\n", text="a")["a"].tolist() == ["007", "7"]
    assert read("a,b\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["a"][0] == "Łódź"
    assert_clean(read(CLEAN.replace(",,", ",-999.0,"), missing=-999))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("r2", "R1"), "'r1' and 'R1'"),
        (CLEAN.replace(",,", ",-999,"), "missing='-999'"),
        ("a,b\n007,1\n7,2\n", "leading zeros"),
        ("a,b\nx,12%\ny,14%\n", "holds labels"),
        ('a,b\nx,0.5\ny,"1,234"\n', "read as 1234"),
    ],
)
def test_doubtful_cells_get_a_warning(read, content, words):
    with pytest.warns(wf.DataWarning, match=words):
        read(content)


def test_labels_and_identifiers_survive(read):
    table = read("id,drug,sign,ok\n9007199254740993,None,-,TRUE\nNA,Na,+,false\n")
    assert table["id"][0] == 9007199254740993 and table["ok"].tolist() == [True, False]
    assert table["drug"].tolist() == ["None", "Na"] and table["sign"].tolist() == ["-", "+"]


def test_positions_in_the_header(read):
    assert list(read("g;5001,1;5002,7;5004,9\na;1,5;2;3\nb;1;2,5;3\n")) == ["g", "5001.1", "5002.7", "5004.9"]


def test_every_bit_of_a_double(read):
    values = np.random.default_rng(0).normal(size=(300, 3)) * [1, 1e-300, 1e300]
    text = pd.DataFrame(values, columns=list("abc")).to_csv(index=False, sep=";", decimal=",")
    np.testing.assert_array_equal(read(text), values)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path, rows = tmp_path / "a.xlsx", [list(EXPECTED), *EXPECTED.replace(np.nan, None).to_numpy().tolist()]
    assert_clean(wf.read(workbook(path, notes=[["See the data"]], data=[["Title"], [], *rows])))
    assert_clean(wf.read(workbook(path, a=[["x", "y"], [1, 2]], b=csv.reader(LINES)), sheet="b"))
    with pytest.raises(wf.InputError, match="several sheets: 'a', 'b'"):
        wf.read(path)
    with pytest.warns(wf.DataWarning, match="Row 5, column 4.*read as 1234"):
        wf.read(workbook(path, data=[*rows, ["r3", "maïs", 1, "1,234", 2]]))
    for cell, words in [("=1+1", "Row 5, column 4 has a formula"), (datetime.date(2020, 5, 1), "2020-05-01")]:
        with pytest.raises(wf.InputError, match=words):
            wf.read(workbook(path, data=[*rows, ["r3", "maïs", 1, cell, 2]]))


def test_join(read, tmp_path):
    other = tmp_path / "b.csv"
    other.write_text("rat;weight\nr9;1,5\nr2;2,5\nr1;3,5\n")
    pd.testing.assert_frame_equal(read(CLEAN, covariates=other), EXPECTED.assign(weight=[3.5, 3.5, 2.5]))
    for covariates, words in [
        ({"rat": ["r1"], "w": [1]}, "no row for rat 'r2'"),
        ({"rat": ["r1", "r2", "r2"], "w": [1, 2, 3]}, "several rows for rat 'r2'"),
        ({"rat": ["r1", "r2"], "time": [1, 2]}, "'time', and they disagree"),
        ({"animal": ["r1", "r2"]}, "no column 'rat'"),
    ]:
        with pytest.raises(wf.InputError, match=words):
            read(CLEAN, covariates=pd.DataFrame(covariates), key="rat")
