"""A save that fails harms nothing, and a file that is broken says so."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import wavefmm as wf
from wavefmm.storage.groups import read_group, write_group
from wavefmm.storage.hierarchy import VERSION
from wavefmm.storage.stores import Folder

SAVED = Path(__file__).parent / "fixtures" / "dense-1.wavefmm"


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(SAVED, tmp_path / "fit", "zip")
    return tmp_path / "fit"


def edit(file, change):
    document = json.loads(file.read_text())
    change(document)
    file.write_text(json.dumps(document))


def test_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError("No space left on device")

    path = Path(shutil.copy(SAVED, tmp_path))
    monkeypatch.setattr("wavefmm.storage.whole.write_tile", full)
    with pytest.raises(OSError, match="No space"):
        wf.load(path).save(path)
    assert path.read_bytes() == SAVED.read_bytes() and os.listdir(tmp_path) == [path.name]


def test_killed_save_keeps_the_old_file(tmp_path):
    path = Path(shutil.copy(SAVED, tmp_path))
    code = (
        "import os, pathlib, sys; from wavefmm.storage.stores import new_archive\n"
        "with new_archive(pathlib.Path(sys.argv[1])) as sink: sink.put('a', bytes(99999)); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 9
    assert path.read_bytes() == SAVED.read_bytes()


def test_no_flipped_byte_changes_an_answer(tmp_path):
    data, expected, refused = SAVED.read_bytes(), wf.load(SAVED).effect("x").draws, 0
    for place in np.random.default_rng(0).integers(len(data), size=40):
        (tmp_path / "a").write_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
        try:
            np.testing.assert_array_equal(wf.load(tmp_path / "a").effect("x").draws, expected)
        except wf.InputError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("share", [0.1, 0.5, 0.999])
def test_truncated(share, tmp_path):
    (tmp_path / "a").write_bytes(SAVED.read_bytes()[: int(share * SAVED.stat().st_size)])
    with pytest.raises(wf.InputError, match="damaged"):
        wf.load(tmp_path / "a")


@pytest.mark.parametrize("harm", ["lost", "flipped", "swapped"])
@pytest.mark.parametrize("lazy", [False, True])
def test_harmed_chunk(folder, harm, lazy):
    chunk = folder / "tiles/0/1/effects/c.0.0.0"
    data = chunk.read_bytes()
    chunk.unlink()
    if harm == "flipped":
        chunk.write_bytes(data[:-20] + bytes([data[-20] ^ 1]) + data[-19:])
    if harm == "swapped":
        shutil.copy(folder / "tiles/0/1/correlation.0/c.0.0", chunk)
    with pytest.raises(wf.InputError, match="damaged"):
        wf.load(folder, lazy=lazy).effect("x").mean()


def test_edited_number(folder):
    edit(folder / "model/zarr.json", lambda d: d["attributes"]["content"]["response"].update(unit=2.0))
    with pytest.raises(wf.InputError, match="fails its checksum"):
        wf.load(folder)


def test_other_codecs_are_refused(folder):
    edit(folder / "model/rows/zarr.json", lambda d: d["codecs"].append({"name": "numcodecs.pickle"}))
    with pytest.raises(wf.InputError, match="codecs"):
        wf.load(folder)


@pytest.mark.parametrize(
    "change",
    [
        lambda tree: tree["blocks"][0]["likelihood"].update(kind="this.s"),
        lambda tree: tree["transform"].update(kind="this.s"),
        lambda tree: tree["formula"].update(text="y ~ __import__('this')"),
        lambda tree: tree["blocks"][1]["strata"].fill(99),
        lambda tree: tree["blocks"][1]["term"]["matrix"].indices.fill(99),
        lambda tree: tree["blocks"][0]["whitening"]["column"].fill(99),
    ],
)
def test_nonsense_with_a_right_checksum(folder, change):
    tree = read_group(Folder(folder), "model")
    change(tree)
    write_group(Folder(folder), "model", tree)
    with pytest.raises(wf.InputError):
        wf.load(folder)
    assert "this" not in sys.modules


def test_newer_version(folder):
    edit(folder / "zarr.json", lambda d: d["attributes"].update(version=VERSION + 1, content="unknown"))
    with pytest.raises(wf.InputError, match=f"version {VERSION + 1}.*Upgrade"):
        wf.load(folder)


def test_not_a_fit(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    zipfile.ZipFile(tmp_path / "b.zip", "w").close()
    for path in (tmp_path / "a.csv", tmp_path / "b.zip", tmp_path):
        with pytest.raises(wf.InputError, match="not a saved"):
            wf.load(path)
    with pytest.raises(wf.InputError, match="Did you mean 'a.csv'"):
        wf.load(tmp_path / "a.cvs")


def test_zipped_again_by_a_file_manager(folder):
    again = shutil.make_archive(folder.parent / "again", "zip", folder.parent, "fit")
    np.testing.assert_array_equal(wf.load(again).fitted(), wf.load(SAVED).fitted())
