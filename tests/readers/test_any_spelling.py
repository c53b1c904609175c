"""A known table, written in any spelling and layout, gives the same curves and grid, or an InputError."""

import csv
import itertools
import random
import re

import numpy as np
import openpyxl
import pytest

import wavefmm as wf
from tests.helpers.tables import GROUPS, VALUES, curves_of

GRIDS = [
    *(
        np.arange(8) * step + start
        for start, step in [(1, 1), (0, 0.25), (-200, 50), (-0.5, 0.25), (850, 50)]
    ),
    *(np.arange(8) * step + start for start, step in [(-9, 1), (-800, 100), (1000, 125), (-0.3, 0.1)]),
    np.array([-40, -5, 0, 2.5, 7, 30, 90, 365]),
    np.array([400.12, 401.57, 403.3, 404, 407.25, 409.9, 411.01, 415.5]),
]


def made_name(name):
    """What R's make.names does."""
    return re.sub(r"[^\w.]", ".", name if name[0].isalpha() else f"X{name}")


def spelled(grid, rng, decimal):
    stem, unit = rng.choice(["", "", "y_", "y.", "y", "y ", "y-"]), rng.choice(["", "", " ms", "nm", "%"])
    minus, point = rng.choice("--\u2212"), rng.choice([".", decimal, "_" if stem == "y_" else "."])
    if stem == "y" and grid.max() < 0:  # y-9, y-8 is then 9, 8 with a hyphen, letter for letter
        stem = "y_"
    labels = [stem + f"{at:.6g}".replace("-", minus).replace(".", point) + unit for at in grid]
    return list(map(made_name, labels)) if rng.random() < 0.3 else labels


def as_rows(layout, labels, values):
    """Return the rows, the options of read, and those of the model."""
    ids = [f"s{n}" for n in range(len(values))]
    if layout == "columns":
        rows = [
            ["", *ids],
            ["g", *GROUPS],
            *([at, *point_values] for at, point_values in zip(labels, values.T, strict=True)),
        ]
        return rows, {"layout": "columns"}, {}
    if layout == "long":
        cells = itertools.product(range(len(ids)), range(len(labels)))
        rows = [["id", "g", "t", "y"], *([ids[n], GROUPS[n], labels[k], values[n, k]] for n, k in cells)]
        return rows, {}, {"curve": "id", "grid": "t"}
    rows = [
        ["id", "g", *labels],
        *([*subject_row[:2], *subject_row[2]] for subject_row in zip(ids, GROUPS, values, strict=True)),
    ]
    return rows + [["Mean", "", *values.mean(axis=0)]] * (layout == "footer"), {}, {}


def write(path, rows, delimiter, decimal):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return
    with path.open("w", newline="", encoding="utf-8") as file:
        cells = ([c if isinstance(c, str) else str(c).replace(".", decimal) for c in row] for row in rows)
        csv.writer(file, delimiter=delimiter).writerows(cells)


@pytest.mark.filterwarnings("ignore::wavefmm.DataWarning")
def test_the_same_curves_or_an_error(tmp_path, cases=400):
    read = 0
    for seed in range(cases):
        rng = random.Random(seed)
        grid = rng.choice(GRIDS).round(6) + 0.0
        order = rng.choice([range(8), range(8), range(7, -1, -1), rng.sample(range(8), 8)])
        delimiter, decimal = rng.choice([",.", "\t.", ";,", "\t,"])
        labels = spelled(grid[order], rng, decimal)
        layout = rng.choice(["wide", "wide", "footer", "columns", "long"])
        rows, reading, options = as_rows(layout, labels, VALUES[:, order])
        path = tmp_path / rng.choice(["a.csv"] * 9 + ["a.xlsx"])
        write(path, [["A simulated study"]] * rng.randrange(2) + rows, delimiter, decimal)
        try:
            found = curves_of(wf.read(path, **reading), **options)
        except wf.InputError:
            continue
        case = f"seed {seed}, {layout}: {labels}"
        np.testing.assert_array_equal(found.domain.grid, grid, case)
        np.testing.assert_array_equal(found.values, VALUES, case)
        assert found.table["g"].tolist() == GROUPS, case
        read += 1
    assert read > 0.85 * cases
