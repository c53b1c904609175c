"""Choose the reader for a file, and check what it gives."""

import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, require_choice, require_count, suggestion, warn
from .binary import read_npy, read_npz, read_parquet
from .delimited import read_delimited
from .join import join
from .matlab import read_matlab
from .options import Options
from .r import read_r
from .workbook import read_workbook

Reader = Callable[[Path, Options], Any]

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
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | Sequence[str] = (),
    text: str | Sequence[str] = (),
) -> pd.DataFrame | dict[str, Any]:
    """Read a CSV, TSV, Excel, Parquet, NPZ, RDS, RData or MAT file as the data of a model.

    A table gives a DataFrame, and named arrays give a dict. The options are needed only where a file is
    ambiguous, and the error then names the one to give.

    Args:
        path: The file with the curves.
        covariates: A second file, or a DataFrame, with one row for each value of ``key``.
        key: The column(s) to join on; by default, all that the two share.
        sheet: The sheet of a workbook, the object of an R file, or the struct of a MAT file.
        header: The number of the row of column names, counted from 1. With 0, the columns are numbered.
        delimiter: The character between cells.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text that is not Unicode, such as "cp1250".
        missing: More words or numbers that mean a missing value.
        text: Columns to keep as labels, though they look like numbers.
    """
    if decimal is not None:
        require_choice("decimal", decimal, [".", ","])
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\n\r'
    ):
        raise InputError(f"delimiter= is one character, such as ';', not {delimiter!r}.")
    if header is not None:
        header = require_count("header", 0 if header is False else header, 0)
    if key is not None and covariates is None:
        raise InputError("key= joins two files. Name the second with covariates=.")
    common: dict[str, Any] = {
        "decimal": decimal,
        "encoding": encoding,
        "missing": _words(missing),
        "text": _words(text),
    }
    data = _read_file(path, Options(sheet, header, delimiter, **common))
    if covariates is not None:
        data = join(
            data, _read_file(covariates, Options(**common)) if is_path(covariates) else covariates, key
        )
    _warn_of_near_levels(data)
    return data


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def read_if_path(data: Any) -> Any:
    """Read a path, and likewise convert a data frame that rpy2 holds."""
    if type(data).__module__.startswith("rpy2."):
        from wavefmm_r.from_r import data_from_r

        return data_from_r(data)
    return read(data) if is_path(data) else data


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
    return tuple(map(str, words)) if np.iterable(words) and not isinstance(words, str) else (str(words),)


def _read_file(name: Any, options: Options) -> Any:
    path = existing(name)
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name the file that holds the data.")
    try:
        reader = _reader_for(path)
        _check_options(reader, options)
        data = reader(path, options)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error.__cause__
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Close it elsewhere, or change its permissions.") from error
    except (ImportError, Warning):
        raise
    except Exception as error:  # each library fails in its own way on a damaged file
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path.name} cannot be read ({reason}). It may be damaged: save it again."
        ) from error
    return data if reader in (read_delimited, read_workbook) else _with_options(data, options)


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
        raise InputError("It is an Excel 97 workbook, or has a password. Save it as plain .xlsx or CSV.")
    by_start = (reader for magic, reader in _BY_START.items() if start.startswith(magic))
    return next(by_start, _BY_SUFFIX.get(path.suffix.lower(), read_delimited))


def _check_options(reader: Reader, options: Options) -> None:
    if options.sheet is not None and reader not in (read_workbook, read_r, read_matlab):
        raise InputError("It has no sheets. Leave out sheet=.")
    if options.header is not None and reader not in (read_delimited, read_workbook):
        raise InputError("It has no header row. Leave out header=.")


def _with_options(data: Any, options: Options) -> Any:
    """Apply ``missing`` and ``text`` to a file that states its own types."""
    codes = pd.to_numeric(pd.Series(options.missing, dtype=object), errors="coerce").dropna().tolist()
    for name in list(data) if options.missing or options.text else []:
        column = data[name]
        if np.ndim(column) == 1 and not isinstance(column, list):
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
            for level in dict.fromkeys(value for value in column.tolist() if isinstance(value, str)):
                first = seen.setdefault(" ".join(level.casefold().split()), level)
                if first != level:
                    warn(
                        f"Column {name!r} has both {first!r} and {level!r}, which differ only by case or "
                        "spacing, and count as two levels. If they are one, spell them alike."
                    )
                    break
