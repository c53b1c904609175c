"""Bytes to text."""

import codecs
import re

from ..errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"]
_SAMPLE = 4096


def decode(data: bytes, encoding: str | None) -> str:
    """Use the encoding that the file marks, or else that given, or else UTF-8; and say so if guessing."""
    encoding = next(
        (name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked_wide(data)
    )
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. Use a name such as 'cp1252'.") from error
    except UnicodeDecodeError as error:
        if encoding:
            row = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Row {row} is not {encoding} text. Save the file as UTF-8, or name its encoding=."
            ) from error
        text = data.decode("latin-1") if b"\0" in data else _legacy(data)
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"Row {row} has a zero byte, so this is not a text table. Save it as CSV.")
    return text


def _unmarked_wide(data: bytes) -> str | None:
    """Digits and commas in UTF-16 have a zero in every other byte."""
    sample = data[:_SAMPLE]
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(data: bytes) -> str:
    """Code pages agree on digits, so a wrong guess can garble a label but cannot change a number."""
    lines = enumerate(data.splitlines(), 1)
    valid = {row: "\ufffd" not in line.decode(errors="replace") for row, line in lines if not line.isascii()}
    if 2 * sum(valid.values()) >= len(valid):  # a code page would garble the rest, and split their levels
        row = next(row for row, is_valid in valid.items() if not is_valid)
        raise InputError(
            f"Row {row} is not UTF-8, though other rows are. Type it again, or name an encoding=."
        )
    cells = re.findall(rb"[A-Za-z ]{0,40}[\x80-\xff][^,;\t\r\n\"]{0,80}", data)
    sample = b" ".join(list(dict.fromkeys(cells))[:_SAMPLE])
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):  # unlike a western language
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "latin-1"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding := "latin-1")
    warn(
        f"The file is not UTF-8, so it was read as {encoding}, which gives "
        f"{cells[0].decode(encoding, 'ignore').strip()!r}. If that looks wrong, name its encoding=."
    )
    return text
