"""Labels give the grid that their writer meant, and every column is accounted for."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.tables import BRIEF, GROUPS, VALUES, assert_curves, curves_of, wide

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
TIMES, HALVES = [-200, -100, 0, 100], [-0.5, 0, 0.5, 1]


@pytest.mark.parametrize(
    ("labels", "grid", "unit"),
    [
        ("y..200|y..100|y.0|y.100", TIMES, ""),
        ("y_.200|y_.100|y_0|y_100", TIMES, ""),
        ("y.200|y.100|y0|y100", TIMES, ""),
        ("y-200|y-100|y0|y+100", TIMES, ""),
        ("y--200|y--100|y-0|y-100", TIMES, ""),
        ("y_m200|y_m100|y_0|y_p100", TIMES, ""),
        ("y_neg200ms|y_neg100ms|y_0ms|y_100ms", TIMES, "ms"),
        ("X.200.ms|X.100.ms|X0.ms|X100.ms", TIMES, "ms"),
        ("\u2212200 ms|\u2212100 ms|0 ms|100 ms", TIMES, "ms"),
        ("y..300|y..200|y..100", [-300, -200, -100], ""),
        ("y..0.5|y.0|y.0.5|y.1", HALVES, ""),
        ("y__0_5|y_0|y_0_5|y_1", HALVES, ""),
        ("y_m0p5|y_0|y_0p5|y_1", HALVES, ""),
        ("y[-0,5]|y[0]|y[0,5]|y[1]", HALVES, ""),
        ("y_0|y_.25|y_.5|y_.75|y_1", [0, 0.25, 0.5, 0.75, 1], ""),
        ("y-1|y-2|y-3|y-4", [1, 2, 3, 4], ""),
        ("# y_0|y_1|y_2", [0, 1, 2], ""),
        ("y.V1|y.V2|y.V3", [1, 2, 3], ""),
        ("y_99998|y_99999|y_1e.05", [99998, 99999, 1e5], ""),
        ("950|1.000|1.050", [950, 1000, 1050], ""),
        ("400 nm|410 nm|420 nm", [400, 410, 420], "nm"),
        ("0%|10%|20%", [0, 10, 20], "%"),
        ("y (1 cm-1)|y (2 cm-1)", [1, 2], "cm-1"),
        ("X600.cm.1|X602.cm.1|X604.cm.1|X606.cm.1", [600, 602, 604, 606], "cm-1"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_spellings(labels, grid, unit):
    assert_curves(curves_of(wide(labels.split("|"))), grid, unit=unit)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("y-3|y-2|y-1", "3 to 1 or -3 to -1"),
        ("y..3|y..2|y..1", "check.names = FALSE"),
        ("y.2|y.1|y.0|y.1.1|y.2.1", "repeats"),
        ("1,000|1,050|1,100", "could run from"),
        ("y_1_1|y_1_2|y_2_1|y_2_2", "not by one number"),
        ("y_0_10|y_10_20|y_20_30", "not by one number"),
        ("y_1|y2|y3", "more than one way"),
        ("500 ms|750 ms|1 s", "differ in their units"),
        ("y_1|y_2|y_2.0", "Two columns have the position 2"),
        ("y|400|410|420", "'y' is one column"),
        ("z_1|z_2|z_3|2019|2020", "Did you mean|choices are: z"),
    ],
)
def test_what_is_unclear_is_refused(labels, words):
    with pytest.raises(wf.InputError, match=words):
        curves_of(wide(labels.split("|")))


def test_a_grid_settles_unclear_labels():
    assert_curves(curves_of(wide(["y-3", "y-2", "y-1"]), grid=[5, 6, 7]), [5, 6, 7])


def test_other_capitals_are_a_slip_unless_they_repeat_positions():
    with pytest.warns(wf.DataWarning, match="Took 'Y_2'"):
        assert_curves(curves_of(wide(["y_1", "Y_2", "y_3"])), [1, 2, 3])
    assert_curves(curves_of(wide(["y_1", "y_2", "Y_1", "Y_2"])), [1, 2])


def test_every_column_is_a_point_a_covariate_or_reported():
    table = wide(["y_1", "y_2", "y_3", "y_4", "y_5?x7", "y_base", "y_1_sd", "year"])
    with pytest.warns(wf.DataWarning, match=r"columns 'y_5\?x7', 'y_1_sd': named like") as caught:
        text = repr(wf.Model("y ~ g + y_base", table))
    assert len(caught) == 1 and "4 points, 1 to 4" in text
    assert text.endswith("left out of the formula: id, y_5?x7, y_1_sd, year")


def test_grid_follows_the_order_of_the_table():
    numbers = np.arange(4000, 3968, -4)
    with pytest.warns(wf.DataWarning, match="'4000' is at 2500"):
        assert_curves(curves_of(wide(numbers), grid=1e7 / numbers), 1e7 / numbers)
    with pytest.warns(wf.DataWarning, match="'22' is at 1"):
        assert_curves(curves_of(wide([22, 23, 0, 1]), grid=[1, 2, 3, 4]), [1, 2, 3, 4])
    with pytest.warns(wf.DataWarning, match="increasing order"):
        assert_curves(curves_of(wide(numbers), grid=numbers[::-1]), numbers[::-1], VALUES[:, ::-1])
    with pytest.warns(wf.DataWarning, match="alphabetical order"):
        found = curves_of(wide(["y_1", "y_10", "y_2"]), grid=[5, 6, 7])
    assert_curves(found, [5, 6, 7], VALUES[:, [0, 2, 1]])


@pytest.mark.parametrize("form", ["wide", "array", "memory map"])
def test_a_descending_grid_is_sorted_with_its_curves_and_mask(form, tmp_path):
    grid, mask = np.arange(8, 0, -1), np.arange(8) > 1
    np.save(tmp_path / "y.npy", VALUES)
    values = np.load(tmp_path / "y.npy", mmap_mode="r" if form == "memory map" else None)
    data, options = (wide(grid), {}) if form == "wide" else ({"y": values, "wn": grid}, {"grid": "wn"})
    with pytest.warns(wf.DataWarning, match="increasing order, 1 to 8"):
        found = curves_of(data, mask=mask, **options)
    assert_curves(found, grid[::-1], np.where(mask, VALUES, np.nan)[:, ::-1])
    np.testing.assert_array_equal(found.domain.mask, mask[::-1])


@pytest.mark.filterwarnings("ignore:The points were put")
def test_new_curves_are_never_mirrored(tmp_path):
    data, grid = {"y": VALUES, "g": GROUPS}, np.arange(17, 9, -1)
    fit = wf.load(wf.fit("y ~ g", data, grid=grid, **BRIEF).save(tmp_path / "fit"))
    expected = fit.log_density(data | {"y": VALUES[:, ::-1]}, grid=fit.grid)
    np.testing.assert_array_equal(fit.log_density(data, grid=grid), expected)
    np.testing.assert_array_equal(fit.log_density(wide(grid)), expected)
    with pytest.raises(wf.InputError, match="another order"):
        fit.log_density(data)


def test_what_was_read_is_shown_and_saved(tmp_path):
    model = wf.Model("y ~ g", wide([f"{time} ms" for time in range(-200, 200, 50)]))
    fit = wf.load(model.fit(**BRIEF).save(tmp_path / "fit"))
    for text in (repr(model), repr(fit.summary()), fit.report(tmp_path / "a.html").read_text()):
        assert "8 points, -200 to 150 ms" in text
    assert fit.effect("g").plot().get_xlabel() == "position (ms)"
    assert "position" in fit.to_frame()


def long(times):
    return pd.DataFrame({"id": np.repeat(np.arange(12), 8), "t": np.ravel(times), "y": VALUES.ravel()})


def test_long_positions_that_differ_by_rounding_are_one():
    exact = np.arange(8) / 10
    for other in (np.arange(8) * 0.1, exact.astype(np.float32)):
        assert_curves(curves_of(long([exact, other] * 6), curve="id", grid="t"), exact)
    spread = 10.0 ** np.arange(-12, 4, 2)
    assert_curves(curves_of(long([spread] * 12), curve="id", grid="t"), spread)
    with pytest.warns(wf.DataWarning, match="t=0.33 and others 0.333"):
        thirds = np.arange(8) / 3
        curves_of(long([thirds.round(2), thirds.round(3)] * 6), curve="id", grid="t")


def test_labels_give_the_grid_in_long_tables_and_mappings():
    labels, grid = [f"t_{time} ms" for time in range(-2, 6)], range(-2, 6)
    assert_curves(curves_of(long([labels] * 12), curve="id", grid="t"), grid, unit="ms")
    assert_curves(curves_of({"y": pd.DataFrame(VALUES, columns=labels)}), grid, unit="ms")
    assert_curves(curves_of({"y": VALUES, "t": np.array(labels)}, grid="t"), grid, unit="ms")
    assert_curves(curves_of({"y": pd.DataFrame(VALUES, columns=list("abcdefgh"))}), range(8))


def test_curves_of_unequal_length_are_stretched():
    trials = [np.linspace(0, height, 20 + height) for height in range(1, 5)]
    table = pd.DataFrame({"id": range(4), "y": trials})
    for data, options in [({"y": trials}, {}), (table, {}), (table.explode("y"), {"curve": "id"})]:
        found = curves_of(data, resample=101, **options)
        np.testing.assert_allclose(found.values, np.outer(range(1, 5), np.linspace(0, 1, 101)))
        assert found.domain.description == "101 points, 0 to 100 %"
    with pytest.raises(wf.InputError, match="resample=101 stretches"):
        curves_of({"y": trials})
