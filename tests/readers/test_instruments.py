"""The files and objects of instruments, built from known simulated values."""

import datetime

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from wavefmm.data.channels import find_response
from wavefmm.data.labels import axis_of
from wavefmm.data.layouts import find_curves

RNG = np.random.default_rng(8)
VALUES = RNG.normal(1, 0.2, (3, 6)).round(3)


def written(path, rows, delimiter=","):
    path.write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.mark.parametrize(
    ("labels", "positions", "unit"),
    [
        (["00:00:30.5", "00:10:00", "100:00:00"], [30.5, 600, 360_000], "s"),
        (
            ["23:00:00", "1 day, 1:00:00", "1.02:00:00", "2 days 00:00:00"],
            [82_800, 90_000, 93_600, 172_800],
            "s",
        ),
        (["-0:30", "0:00", "1:15"], [-0.5, 0, 1.25], ""),
    ],
)
def test_clock_times_are_positions(labels, positions, unit):
    axis = axis_of(labels)
    assert (axis.positions.tolist(), axis.unit) == (positions, unit)
    table = pd.DataFrame(VALUES[:, : len(labels)], columns=[f"od_{label}" for label in labels])
    assert find_curves(table, "od").domain.grid.tolist() == positions


def test_a_clock_that_passes_midnight_is_refused():
    with pytest.raises(wf.InputError, match="midnight"):
        axis_of(["22:00:00", "23:30:00", "01:00:00"])


def test_the_durations_of_a_workbook_are_positions(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Time", "A1", "A2", "A3"])
    for hours, row in zip(range(0, 36, 6), VALUES.T.tolist(), strict=True):
        book.active.append([datetime.timedelta(hours=hours), *row])
    book.save(tmp_path / "plate.xlsx")
    curves = find_curves(wf.read(tmp_path / "plate.xlsx", layout="columns"), "y")
    np.testing.assert_array_equal(curves.domain.grid, 3600 * np.arange(0, 36, 6))
    np.testing.assert_array_equal(curves.values, VALUES)


def test_repeated_positions_are_left_out_and_differing_ones_refused(tmp_path):
    shifts = np.array([1800.5, 1700, 1650, 1500, 1400, 1000])
    header = ["Verschiebung", "P1", "Verschiebung", "P2", "Verschiebung", "P3"]
    pairs = np.column_stack([column for curve in VALUES for column in (shifts, curve)])
    with pytest.warns(wf.DataWarning, match="Left out 2 of the columns"):
        table = wf.read(written(tmp_path / "same.csv", [header, *pairs]), layout="columns")
    assert table["curve"].tolist() == ["P1", "P2", "P3"]
    np.testing.assert_array_equal(table.iloc[:, 1:], VALUES)
    pairs[:, 4] += 3
    with pytest.raises(wf.InputError, match="come in pairs"):
        wf.read(written(tmp_path / "differing.csv", [header, *pairs]), layout="columns")


def test_files_with_no_positions_keep_the_order_of_their_rows(tmp_path):
    for number, curve in enumerate(VALUES):
        written(tmp_path / f"{number}.csv", [["left", "right"], *zip(curve, -curve, strict=True)])
    with pytest.warns(wf.DataWarning, match="no column of positions"):
        table = wf.read(tmp_path)
    np.testing.assert_array_equal(find_curves(table, "left").values, VALUES)
    np.testing.assert_array_equal(find_curves(table, "right").values, -VALUES)


def test_a_trc_file_names_each_axis_of_each_marker(tmp_path):
    header = [
        ["PathFileType", 3, "(X/Y/Z)", "a trial.trc"],
        ["DataRate", "CameraRate", "NumFrames", "NumMarkers", "Units"],
        [60, 60, 3, 2, "m"],
        ["Frame#", "Time", "R.Heel", "", "", "L Toe", "", "", ""],
        ["", "", "X1", "Y1", "Z1", "X2", "Y2", "Z2", ""],
    ]
    frames = [[number + 1, number / 4, *row] for number, row in enumerate(VALUES)]
    frames[1] = frames[1][:5]
    table = wf.read(written(tmp_path / "trial.trc", header + frames, "\t"))
    np.testing.assert_array_equal(table["R.Heel_Y"], VALUES[:, 1])
    np.testing.assert_array_equal(table["L Toe_Z"], [VALUES[0, 5], np.nan, VALUES[2, 5]])
    assert table.attrs["units"]["L Toe_Z"] == "m"
    with_units = [*header, ["", "s", *"mmmmmm"], *frames]
    assert wf.read(written(tmp_path / "units.trc", with_units, "\t")).equals(table)
    with pytest.raises(wf.InputError, match="no frames"):
        wf.read(written(tmp_path / "empty.trc", header, "\t"))
    header[3][5] = ""
    with pytest.raises(wf.InputError, match="Name every marker"):
        wf.read(written(tmp_path / "unnamed.trc", header + frames, "\t"))


def test_averages_are_matched_by_channel_and_read_from_a_file(tmp_path):
    signals = RNG.normal(size=(4, 2, 5))
    info = mne.create_info(["Fz", "Pz"], 50.0, "eeg")
    averages = [mne.EvokedArray(one.copy(), info, comment=f"s{n}") for n, one in enumerate(signals)]
    mne.write_evokeds(tmp_path / "all-ave.fif", averages, verbose="ERROR")
    averages[2].reorder_channels(["Pz", "Fz"])
    for data in (averages, wf.read(tmp_path / "all-ave.fif")):
        curves = find_response(data, "y", (), ["Pz", "Fz"], None)
        np.testing.assert_allclose(curves.values, signals[:, ::-1], rtol=1e-6)
        assert curves.table["condition"].tolist() == ["s0", "s1", "s2", "s3"]
    assert "2 channels" in repr(wf.Model("y ~ 1", averages, channels=True))
    averages[1].shift_time(0.1)
    with pytest.raises(wf.InputError, match="Average 2 has"):
        find_response(averages, "y", (), True, None)


def test_time_frequency_epochs_have_channels():
    power = RNG.random((4, 2, 3, 5))
    info = mne.create_info(["C3", "C4"], 10.0, "eeg")
    epochs = mne.time_frequency.EpochsTFRArray(info, power, np.arange(5) / 10, np.array([4.0, 8, 16]))
    curves = find_response(epochs, "y", (), ["C4"], None)
    np.testing.assert_array_equal(curves.values, power[:, 1:])
    assert curves.domain.grid[0].tolist() == [4, 8, 16]


def test_a_surface_is_refused_by_name(tmp_path):
    surface = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(VALUES[0].astype("float32"))])
    surface.to_filename(tmp_path / "thickness.shape.gii")
    with pytest.raises(wf.InputError, match=r"GIFTI surface.*agg_data"):
        wf.read(tmp_path / "thickness.shape.gii")


@pytest.mark.parametrize("slip", ["sham.", "\uff53\uff48\uff41\uff4d"])
def test_a_level_with_a_slip_is_reported(tmp_path, slip):
    (tmp_path / "arms.csv").write_text(f"arm,x\nsham,1\n{slip},2\nCre+,3\nCre-,4\n", encoding="utf-8")
    with pytest.warns(wf.DataWarning, match="both 'sham' and"):
        wf.read(tmp_path / "arms.csv")


def test_a_long_table_passes_a_rule_and_names_a_slip(tmp_path):
    rows = [[f"r{rat}", "ab"[rat % 2], time, rat + time / 2] for rat in range(4) for time in range(3)]
    rows[7][1] = "aa"
    table = wf.read(
        written(tmp_path / "long.csv", [["rat", "arm", "t", "y"], ["-", "-", "--", "-----"], *rows])
    )
    assert len(table) == 12
    assert len(wf.read(written(tmp_path / "genes.csv", [["cre", "flox"], "--", "+-", "++"]))) == 3
    with pytest.raises(wf.InputError, match=r"row 8 of the data has 'aa'.* rat=r2 mostly has 'a'"):
        wf.Model("y ~ arm", table, curve="rat", grid="t")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("long.csv", b"a,b\n1," + b"x" * 140_000 + b"\n", "cell of over 131,072"),
        ("data.rds", b"\x28\xb5\x2f\xfd" + bytes(30), "zstd"),
        (
            "wells.csv",
            b"0s,.11,.14,.12\n600s,.12,.13,.15\n1200s,.1,.16,.13\n1800s,.13,.14,.11\n",
            "layout='columns'",
        ),
    ],
    ids=["cell", "zstd", "wells"],
)
def test_a_refusal_names_its_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(wf.InputError, match=message):
        wf.read(tmp_path / name)
