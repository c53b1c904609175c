"""Choose the reader for a file, and check what it gives."""

import errno
import inspect
import os
import unicodedata
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.nifti import is_volume
from ..data.objects import Labelled, as_pandas
from ..data.recordings import is_recording
from ..errors import InputError, require_choice, require_count, suggestion, warn
from ..support.limits import TooLargeError
from .binary import read_fif, read_nifti, read_npy, read_npz, read_parquet
from .delimited import read_delimited
from .folder import data_files, read_folder, sample_sheet
from .join import as_sheet, join, join_in_order
from .matlab import read_matlab
from .options import Options
from .packing import SMALLER_FILE
from .r import read_r
from .transposed import transposed_table
from .workbook import read_old_workbook, read_workbook

Reader = Callable[[Path, Options], Any]

_OF_CELLS = (read_delimited, read_workbook, read_old_workbook)
_BY_START: dict[bytes, Reader] = {
    b"PAR1\x15": read_parquet,
    b"MATLAB 5.0 MAT": read_matlab,
    b"MATLAB 7.3 MAT": read_matlab,
    b"\x93NUMPY": read_npy,
}
_BY_SUFFIX: dict[str, Reader] = {
    ".parquet": read_parquet,
    ".mat": read_matlab,
    **dict.fromkeys([".rds", ".rdata", ".rda"], read_r),
}


def read(
    path: str | os.PathLike[str],
    covariates: Any = None,
    *,
    key: str | Sequence[str] | None = None,
    sheet: str | None = None,
    header: int | Sequence[int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | Sequence[str] = (),
    text: str | Sequence[str] = (),
    layout: str = "rows",
    covariates_sheet: str | None = None,
    **unknown: Any,
) -> pd.DataFrame | dict[str, Any]:
    """Read a CSV, TSV, Excel, Parquet, NPZ, RDS, RData, MAT, TRC, FIF or NIfTI file as the data of a model.

    A table gives a DataFrame, and named arrays give a dict. The options are needed only where a file is
    ambiguous, and the error then names the one to give.

    Args:
        path: The file with the curves, or a folder with a file for each.
        covariates: A second file, or a table, with one row for each value of ``key``. For a folder, the
            sample sheet.
        key: The column(s) to join on; by default, all that the two share. For a folder or for
            ``layout="columns"``, the column of the covariates that names the files or the columns.
        sheet: The sheet of a workbook, the object of an R file, or the struct of a MAT file.
        header: The number of the row of column names, counted from 1, or a list of several. With 0, the
            columns are numbered.
        delimiter: The character between cells.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text that is not Unicode, such as "cp1250".
        missing: More words or numbers that mean a missing value.
        text: Columns to keep as labels, as they are written: "1.10" and "NA" stay so.
        layout: "columns" if each column is a curve, and the first has the positions.
        covariates_sheet: As ``sheet``, for the covariates, which are by default in the same file.
        **unknown: Any other name is an error that suggests the nearest option.

    Returns:
        A DataFrame or a dict of arrays, to give to `fit` as its ``data``.

    Examples:
        >>> from pathlib import Path
        >>> import wavefmm as wf
        >>> _ = Path("curves.csv").write_text("rat;y_1;y_2\\nr1;1,5;2,25\\nr2;3;4\\n")
        >>> wf.read("curves.csv")["y_2"].tolist()
        [2.25, 4.0]
    """
    for name in unknown:
        known = list(inspect.signature(read).parameters)[:-1]
        raise InputError(f"read() has no argument {name!r}. {suggestion(name, known)}")
    require_choice("layout", layout, ["rows", "columns"])
    if decimal is not None:
        require_choice("decimal", decimal, [".", ","])
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\n\r'
    ):
        raise InputError(f"delimiter= is one character, such as ';', not {delimiter!r}.")
    if not isinstance(encoding, str | None):
        raise InputError(f"encoding= is a name such as 'cp1252', not {encoding!r}.")
    found = existing(path)
    if covariates is None:
        covariates = sample_sheet(found) if found.is_dir() else found if covariates_sheet else None
    if key is not None and covariates is None:
        raise InputError("key= joins two files. Name the second with covariates=.")
    common = Options(decimal=decimal, encoding=encoding, missing=_words(missing), text=_words(text))
    options = replace(common, sheet=sheet, header=_header_rows(header), delimiter=delimiter, layout=layout)
    if layout == "columns" and key is not None:
        options = replace(options, curve_key=_words(key)[0])
    other = (
        _read_file(covariates, replace(common, sheet=covariates_sheet)) if is_path(covariates) else covariates
    )
    table = None if other is None else as_sheet(as_pandas(other))
    if found.is_dir():
        paths = [
            p for p in data_files(found) if not (is_path(covariates) and p.samefile(existing(covariates)))
        ]
        options = replace(options, numbers_are_data=True)
        data = read_folder(paths, table, key, lambda one: _read_file(one, options))
    else:
        data = _read_file(found, options)
        if table is not None:
            data = join_in_order(data, table) if is_volume(found) and key is None else join(data, table, key)
    for name in (name for name in common.text if name not in data):
        raise InputError(f"The data have no column {name!r} for text=. {suggestion(name, data)}")
    _warn_of_near_levels(data)
    return data


def _header_rows(header: Any) -> tuple[int, ...] | None:
    if isinstance(header, list | tuple | range) and header:
        return tuple(sorted({require_count("Each row of header", line, 1) for line in header}))
    return None if header is None else (require_count("header", 0 if header is False else header, 0),)


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def read_if_path(data: Any) -> Any:
    """Read a path, and likewise convert a table that rpy2, polars or Arrow holds."""
    if type(data).__module__.startswith("rpy2."):
        from wavefmm_r.from_r import data_from_r

        return data_from_r(data)
    return read(data) if is_path(data) else as_pandas(data)


def existing(path: Any) -> Path:
    """Return the path of a file or folder that is there."""
    if not is_path(path):
        raise InputError(f"A path is text or a Path, not {type(path).__name__}.")
    found = Path(os.path.expanduser(path))
    if not os.path.exists(found):
        nearby = os.listdir(found.parent) if os.path.isdir(found.parent) else []
        hint = suggestion(found.name, nearby)
        raise InputError(
            f"There is no file {str(path)[:300]!r}. {hint if hint.endswith('?') else 'Check the path.'}"
        )
    return found


def _words(words: Any) -> tuple[str, ...]:
    if words is None:
        return ()
    return tuple(map(str, words)) if np.iterable(words) and not isinstance(words, str) else (str(words),)


def _read_file(name: Any, options: Options) -> Any:
    path = existing(name)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name the file that holds the data.")
    try:
        reader = _reader_for(path)
        _check_options(reader, options)
        data = reader(path, options)
        if options.layout == "columns" and reader not in _OF_CELLS:
            data = transposed_table(data, options)
    except InputError as error:
        raise type(error)(f"{path.name}: {error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Close it elsewhere, or change its permissions.") from error
    except (ImportError, Warning):
        raise
    except Exception as error:  # each library fails in its own way on a damaged file
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise TooLargeError(f"Memory ran out while reading {path.name}. {SMALLER_FILE}") from None
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path.name} cannot be read ({reason}). It may be damaged: save it again."
        ) from error
    return data if reader in _OF_CELLS else _with_options(data, options)


def _reader_for(path: Path) -> Reader:
    """Trust the content before the name: instruments often call a text file .xls."""
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if "zarr.json" in names:
            raise InputError("It is a saved fit or a Zarr store, not a data file. Open a fit with wf.load.")
        if "content.xml" in names or "xl/workbook.bin" in names:
            raise InputError("This kind of workbook cannot be read. Save it as .xlsx or CSV.")
        return read_workbook if "[Content_Types].xml" in names else read_npz
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return read_old_workbook
    if is_volume(path):
        return read_nifti
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return read_fif
    by_start = (reader for magic, reader in _BY_START.items() if start.startswith(magic))
    return next(by_start, _BY_SUFFIX.get(path.suffix.lower(), read_delimited))


def _check_options(reader: Reader, options: Options) -> None:
    if options.sheet is not None and reader not in (read_workbook, read_old_workbook, read_r, read_matlab):
        raise InputError("It has no sheets. Leave out sheet=.")
    if options.header is not None and reader not in _OF_CELLS:
        raise InputError("It has no header row. Leave out header=.")


def _with_options(data: Any, options: Options) -> Any:
    """Apply ``missing`` and ``text`` to a file that states its own types."""
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna().tolist()
    for name in list(data) if options.missing or options.text else []:
        column = data[name]
        if not (isinstance(column, list | Labelled) or is_recording(column)) and np.ndim(column) == 1:
            column = pd.Series(column)
            if options.missing:
                column = column.mask(column.isin([*options.missing, *codes]))
            data[name] = column.convert_dtypes().astype("string") if name in options.text else column
        elif isinstance(column, np.ndarray) and column.dtype.kind in "fiu" and codes:
            data[name] = np.where(np.isin(column, codes), np.nan, column)
    return data


def _warn_of_near_levels(data: pd.DataFrame | Mapping[str, Any]) -> None:
    columns = data.select_dtypes(exclude="number") if isinstance(data, pd.DataFrame) else data
    for name, column in columns.items():
        if getattr(column, "ndim", 0) == 1 and column.dtype.kind in "OU":
            seen: dict[str, str] = {}
            for level in dict.fromkeys(value for value in _distinct(column) if isinstance(value, str)):
                first = seen.setdefault(_plain_spelling(level), level)
                if first != level:
                    warn(
                        f"Column {name!r} has both {first!r} and {level!r}, which differ only by case or "
                        "spacing, the width of letters or a final mark, and count as two levels. "
                        "If they are one, spell them alike."
                    )
                    break


def _plain_spelling(level: str) -> str:
    """Return a level without what a slip adds. A final + or - is kept, as it tells genotypes apart."""
    words = " ".join(unicodedata.normalize("NFKC", level).casefold().split())
    return words.rstrip(".,;: \u3002") or words


def _distinct(column: Any) -> Any:
    try:
        return pd.unique(column)
    except TypeError:  # each cell holds a curve
        return ()
