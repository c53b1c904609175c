"""The layouts and habits of the programs that people export from. All data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.tables import GROUPS, VALUES, assert_curves, curves_of, wide
from wavefmm.cli.main import main

POINTS = [f"y_{n}" for n in range(8)]
WAVES = np.arange(400, 480, 10)


@pytest.fixture
def file(tmp_path):
    def file(text, name="a.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file


def lines(values, first=None, delimiter=","):
    table = pd.DataFrame(values, first)
    return table.to_csv(header=False, index=first is not None, sep=delimiter)


@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_header_that_numpy_wrote(tmp_path, delimiter):
    np.savetxt(tmp_path / "a.csv", VALUES, delimiter=delimiter, header=delimiter.join(POINTS))
    assert list(wf.read(tmp_path / "a.csv")) == POINTS
    assert_curves(curves_of(tmp_path / "a.csv"), range(8))


@pytest.mark.parametrize("ids", [["1.1", "1.2", "1.10"], ["1E2", "10E1", "3"], ["007", "7", "8"]])
def test_identifiers_that_are_equal_as_numbers_stay_apart(file, ids):
    for name, column in [("id", ids), ("SubjectID", ids), ("who", ids * 2)]:
        with pytest.warns(wf.DataWarning, match="read as labels"):
            assert wf.read(file(f"{name},x\n" + lines(column, column)))[name].tolist() == column


def test_a_measure_that_is_written_in_two_ways_stays_a_number(file):
    doses = ["0.5", "0.50", "1", "1.0"] + ["0.5"] * 5
    with pytest.warns(wf.DataWarning, match="read as one.*text='dose'"):
        assert wf.read(file("dose,g\n" + lines(["a"] * 9, doses)))["dose"].sum() == 5.5


def test_text_keeps_every_word_and_must_name_a_column(file):
    path = file("g,x\nNA,1\nnull,2\n,3\n")
    assert wf.read(path, text="g")["g"].dropna().tolist() == ["NA", "null"]
    with pytest.warns(wf.DataWarning, match="'null', which was read as missing"):
        assert wf.read(path)["g"].isna().all()
    with pytest.raises(wf.InputError, match="no column 'G' for text=. Did you mean 'g'"):
        wf.read(path, text="G")
    with pytest.raises(wf.InputError, match="no argument 'txet'. Did you mean 'text'"):
        wf.read(path, txet="g")


@pytest.mark.parametrize(
    "labels", [["Mean", "SE"], ["N", "Avg", "St. Dev.", "Max"], ["mean", "mean"], ["SE"]]
)
def test_summaries_at_the_foot_are_left_out(file, labels):
    foot = "".join(f"{label},{',1.5' * 8}\n" for label in labels)
    with pytest.warns(wf.DataWarning, match=f"end at row 13, above '{labels[0]}'"):
        assert_curves(curves_of(file(wide(POINTS).to_csv(index=False) + foot)), range(8))


def test_a_name_is_no_summary_and_a_summary_among_the_data_is_pointed_out(file):
    text = wide(POINTS).to_csv(index=False)
    assert len(wf.read(file(text.replace("s11", "Max")))) == 12
    with pytest.warns(wf.DataWarning, match="Row 7 is labelled 'Mean'"):
        wf.read(file(text.replace("s5", "Mean")))


@pytest.mark.parametrize("header", ['"","g"', '"g"', 'Title\n"","g"'])
def test_two_columns_with_the_first_unnamed(file, header):
    table = wf.read(file(f"{header}\n" + wide([]).to_csv(index=False, header=False)))
    assert list(table) == ["row_name", "g"] and table["g"].tolist() == GROUPS


def test_thousands_in_the_header(file):
    def german(labels):
        return file(wide(labels).to_csv(index=False, sep=";", decimal=","))

    assert_curves(curves_of(german(["900", "950", "1.000", "1.050"])), [900, 950, 1000, 1050])
    assert_curves(curves_of(german(["1", "1.125", "1.25"])), [1, 1.125, 1.25])
    path = german(["1.000 nm", "1.050 nm", "1.100 nm"])
    with pytest.raises(wf.InputError, match="decimals or thousands"):
        wf.read(path)
    assert_curves(curves_of(wf.read(path, decimal=",")), [1000, 1050, 1100], unit="nm")


@pytest.mark.parametrize("units", [",s,deg", "-,[s],[whatever]", "units,(s),counts"])
def test_a_row_of_units(file, units):
    rows = [(f"s{n}", at / 4, value) for (n, at), value in np.ndenumerate(VALUES)]
    found = curves_of(file(f"id,t,y\n{units}\n" + lines(rows)), curve="id", grid="t")
    assert_curves(found, np.arange(8) / 4, unit="s")


def test_positions_in_a_second_row_of_the_header(file):
    body = wide(POINTS).to_csv(index=False, header=False)
    second = "," + "".join(f",{at}" for at in WAVES)
    assert_curves(curves_of(wf.read(file(f"id,g,y,,,,,,,\n{second}\n{body}"), header=[1, 2])), WAVES)
    with pytest.warns(wf.DataWarning, match="Row 2 looks like positions"):
        wf.read(file(f"id,g,{','.join(POINTS)}\n{second}\n{body}"))


def test_a_column_for_each_curve(file, tmp_path):
    names = ",".join(str(101 + n) for n in range(12))
    path = file(f"Wavelength,{names},Mean\nnm{',AU' * 13}\n" + lines(np.c_[VALUES.T, VALUES.mean(0)], WAVES))
    sheet = pd.DataFrame({"sample": range(112, 100, -1), "g": GROUPS[::-1]})
    with pytest.warns(wf.DataWarning, match="Left out the columns 'Mean'"):
        found = curves_of(wf.read(path, sheet, key="sample", layout="columns"))
    assert_curves(found, WAVES, unit="nm")
    assert found.table["g"].tolist() == GROUPS and found.domain.labels == ("Wavelength (nm)",)
    with pytest.warns(wf.DataWarning, match="'Wavelength': it looks like a grid.*layout='columns'"):
        wf.Model("y ~ 1", file(f"Wavelength,{names}\n" + lines(VALUES.T, WAVES)))
    spectrum = wf.read(file(f"Shift (cm-1),{names}\n" + lines(VALUES.T, WAVES), "b.csv"), layout="columns")
    assert_curves(curves_of(spectrum), WAVES)
    wf.read(path).to_parquet(tmp_path / "a.parquet")
    assert_curves(curves_of(wf.read(tmp_path / "a.parquet", layout="columns")), WAVES)
    with pytest.raises(wf.InputError, match="first column must have the position"):
        wf.read(file("s1,s2,s3\n" + lines(np.sort(VALUES[:, :3], axis=0))), layout="columns")


def test_header_rows_in_the_manner_of_visual3d(file):
    head = [[f"walk{n}.c3d" for n in range(12)], ["KneeAngle"] * 12, range(60, 72), ["X"] * 12]
    path = file(lines(head, ["", "", "mass", "ITEM"], "\t") + lines(VALUES.T, range(1, 9), "\t"))
    with pytest.raises(wf.InputError, match="layout='columns'"):
        wf.read(path)
    assert_curves(found := curves_of(wf.read(path, layout="columns")), range(1, 9))
    assert found.table.iloc[1].tolist() == ["walk1.c3d", "KneeAngle", 61, "X"]


def vicon(values):
    head = "Model Outputs\n100\n,,S:LKnee,,S:RKnee,\nFrame,Sub Frame,X,Y,X,Y\n,,deg,deg,deg,deg\n"
    return head + lines(
        np.c_[0 * values, values + 1, values + 2, values, values + 3], range(1, len(values) + 1)
    )


def test_header_rows_in_the_manner_of_vicon(file, capsys):
    path = file(vicon(VALUES[0]))
    with pytest.raises(wf.InputError, match=re.escape("header=[3, 4, 5]")):
        wf.read(path)
    for header in ([3, 4, 5], [3, 4]):
        table = wf.read(path, header=header)
        assert (
            table["S:RKnee_X"].tolist() == VALUES[0].tolist() and table.attrs["units"]["S:LKnee_Y"] == "deg"
        )
    assert main(["fit", str(path), "--formula", "y ~ 1"]) == 2
    assert "--header 3,4,5." in capsys.readouterr().err


@pytest.mark.parametrize("header", ["", "Instrument 7\nWavelength,y\n"])
def test_a_folder_beside_a_sample_sheet(file, tmp_path, header):
    for number, values in enumerate(VALUES):
        file(header + lines(values, WAVES), f"spectra/s{number}.csv")
    sheet = file(wide([]).to_csv(index=False), "sheet.csv")
    assert_curves(found := curves_of(wf.read(tmp_path / "spectra", sheet)), WAVES)
    assert found.table["g"].tolist() == GROUPS
    sheet.rename(tmp_path / "spectra" / "samples.csv")
    file("See the notebook.", "spectra/notes.txt")
    with pytest.warns(wf.DataWarning, match="Left out notes.txt"):
        assert_curves(curves_of(tmp_path / "spectra"), WAVES)
    (tmp_path / "spectra" / "s3.csv").unlink()
    with pytest.raises(wf.InputError, match="no file, or several, for 's3'"):
        wf.read(tmp_path / "spectra")


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
def test_a_folder_of_trials_through_the_command(file, tmp_path):
    for number in range(12):
        file(vicon(np.linspace(0, VALUES[number, 0], 10 + number)), f"trials/s{number}.csv")
    file(wide([]).to_csv(index=False), "trials/samples.csv")
    words = ["--header=3,4", "--curve=file", "--resample=11", "--draws=10", f"--out={tmp_path / 'fit'}"]
    assert main(["fit", str(tmp_path / "trials"), "--formula=`S:RKnee_X` ~ g", *words]) == 0
    fit = wf.load(tmp_path / "fit")
    expected = np.outer(VALUES[:, 0], np.linspace(0, 1, 11))
    np.testing.assert_allclose(fit.fitted() + fit.residuals(), expected, atol=1e-9)
