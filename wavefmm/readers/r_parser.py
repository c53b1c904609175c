"""rdata's parser, made lean for long columns of text and able to step over all of R's objects."""

import dataclasses
import struct
import warnings
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from ..errors import InputError
from .packing import require_room_for_strings

# R's numbers for its types, from serialize.c.
_TEXT = 16
_WEAK_REFERENCE = 23
_RAW = 24
_PERSISTENT = 247
_PACKAGE = 248
_BASE_NAMESPACE = 250
_UNBOUND = 252
_HAS_ATTRIBUTES = 1 << 9
_STRING_HEAD = struct.Struct(">ii")


def parse_r(data: bytes) -> Any:
    """Parse what R's ``serialize`` or ``save`` wrote."""
    start = data.find(b"X\n", 0, 7) + 2 if data.startswith((b"X\n", b"RDX2\nX\n", b"RDX3\nX\n")) else 0
    constructors = {**DEFAULT_ALTREP_MAP, b"deferred_string": _numbers_as_text}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # about the file's extension
            if not start:
                return parse_data(data, altrep_constructor_dict=constructors)
            parser = _Parser(data, expand_altrep=True, altrep_constructor_dict=constructors)  # type: ignore[arg-type]
            parser.file.seek(start)
            parsed = parser.parse_all()
            parser.check_complete()
            return parsed
    except (KeyError, RecursionError, NotImplementedError) as error:
        if not start:
            raise
        raise InputError(
            f"It holds an object that cannot be read without R ({type(error).__name__}: {error}). In R, save "
            "the data alone, with saveRDS(data, file, version = 2)."
        ) from error


def _object(kind: RObjectType, value: Any = None, marks: int = 0) -> RObject:
    return RObject(RObjectInfo(kind, False, False, False, marks, 0), value, None)


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> Any:
        references = [] if reference_list is None else reference_list
        if info_int in (None, _TEXT, _RAW):  # in byte code, a constant's type comes before its flags
            flags = self.parse_int()
            if (value := self._own_object(flags & 255, references)) is not None:
                if flags & _HAS_ATTRIBUTES:
                    value.attributes = self.parse_R_object(references)
                return value
            self.file.seek(-4, 1)
        # Byte code has its own table of repeats, which an object inside it does not share.
        return super().parse_R_object(
            references, bytecode_rep_list if info_int is not None else None, info_int
        )

    def _own_object(self, kind: int, references: list[RObject]) -> RObject | None:
        """Read the kinds that the library lacks or is slow with. What is not data is NIL."""
        if kind == _TEXT:
            return _object(RObjectType.STR, self._strings())
        if kind == _RAW:
            self.file.seek(max(0, self.parse_int()), 1)
        elif kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            self._strings()
        elif kind not in (_WEAK_REFERENCE, _BASE_NAMESPACE, _UNBOUND):
            return None
        nothing = _object(RObjectType.NIL)
        if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
            references.append(nothing)
        return nothing

    def _strings(self) -> list[RObject]:
        """Equal strings share one object, which takes some fifty times the room of a short string."""
        read = self.file.read
        seen = {}
        strings = []
        for _ in range(self.parse_int()):
            flags, length = _STRING_HEAD.unpack(read(_STRING_HEAD.size))
            key = flags, read(length) if length >= 0 else None
            if key not in seen:
                seen[key] = _object(RObjectType.CHAR, key[1], flags >> 12)
                require_room_for_strings(len(seen))
            strings.append(seen[key])
        return strings


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, list[RObject]]:
    """R saves as.character(numbers) as the numbers. Each distinct one is written out once."""
    numbers, rest = state.value
    distinct, places = np.unique(np.ma.filled(numbers.value.astype(float), np.nan), return_inverse=True)
    require_room_for_strings(len(distinct), at_once=True)
    known = dataclasses.replace(numbers, value=distinct[~np.isnan(distinct)])
    info, strings = DEFAULT_ALTREP_MAP[b"deferred_string"](dataclasses.replace(state, value=(known, rest)))
    strings.append(_object(RObjectType.CHAR))  # NA, which sorts last
    return info, [strings[place] for place in places]
