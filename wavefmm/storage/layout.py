"""The groups of a saved fit. The model, each tile and each chain can be written apart, in any order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..engine.protocols import Arrays, TileDraws
from ..engine.settings import Settings
from ..errors import InputError
from .arrays import StoredArray, by_curve
from .damage import check
from .groups import open_array, read_attributes, read_group, write_group
from .stores import Sink, Source

FORMAT, VERSION = "wavefmm", 2
PREDATES_DEPENDENCE = "predates_dependence"
_SETTINGS = ("chains", "warmup", "draws", "thin", "seed")
_READ_BY_CURVE = ("effects", "covariance")
_DATA = ("values", "coefficients")


@dataclass(frozen=True)
class Header:
    """The root of a saved fit. ``origin`` is `Fit._origin`. If ``joined``, each tile has a joint group."""

    kind: str
    tiles: int
    settings: Settings
    origin: dict[str, Any]
    joined: bool


def write_model(sink: Sink, header: Header, model: Mapping[str, Any]) -> None:
    write_group(sink, "model", model)
    write_group(sink, "tiles", {})
    write_header(sink, header)


def write_header(sink: Sink, header: Header) -> None:
    settings = {name: getattr(header.settings, name) for name in _SETTINGS}
    write_group(sink, "", vars(header) | {"settings": settings}, format=FORMAT, version=VERSION)


def write_constants(sink: Sink, tile: int, constants: Arrays) -> None:
    write_group(sink, f"tiles/{tile}", constants)


def write_chain(sink: Sink, tile: int, chain: int, records: Arrays, chunk_draws: int | None = None) -> None:
    """``chunk_draws`` is for draws that will be read from disk: see `by_curve`."""
    write_group(sink, f"tiles/{tile}/{chain}", _chunked(records, chunk_draws))


def write_joint(sink: Sink, tile: int, joint: Arrays, chunk_draws: int | None = None) -> None:
    write_group(sink, f"tiles/{tile}/joint", _chunked(joint, chunk_draws))


def _chunked(records: Arrays, chunk_draws: int | None) -> dict[str, Any]:
    curves = [name for name in records if chunk_draws and name.partition(".")[0] in _READ_BY_CURVE]
    return {**records, **{name: by_curve(records[name], chunk_draws or 1) for name in curves}}


def write_tile(sink: Sink, number: int, tile: TileDraws, joined: bool) -> None:
    for chain, records in enumerate(tile.chains):
        write_chain(sink, number, chain, records)
    if joined:
        write_joint(sink, number, tile.joint)
    write_constants(sink, number, tile.constants)


def read_header(source: Source) -> Header:
    name = source.path.name
    try:
        attributes = read_attributes(source, "")
    except KeyError:
        attributes = {}
    if attributes.get("format") != FORMAT:
        raise InputError(f"{name} is not a saved wavefmm fit. Give a file that fit.save wrote.")
    if attributes["version"] > VERSION:
        raise InputError(
            f"{name} is in format version {attributes['version']}, and this wavefmm reads up to {VERSION}. "
            "Upgrade wavefmm."
        )
    check(attributes["version"] in range(1, VERSION + 1), "versions")
    root = read_group(source, "")
    settings = Settings.checked(*(root["settings"][name] for name in _SETTINGS))
    if attributes["version"] == 1:  # the mark stays with the fit if it is saved again
        root["joined"] = False
        root["origin"] |= {PREDATES_DEPENDENCE: True} if root["kind"] == "dense" else {}
    return Header(root["kind"], root["tiles"], settings, root["origin"], root["joined"])


def read_model(source: Source, lazy: bool = False) -> dict[str, Any]:
    """With ``lazy``, the curves and coefficients of a dense fit stay on disk."""
    return read_group(source, "model", [f"response.{name}" for name in _DATA if lazy])


def open_data(source: Source, name: str) -> StoredArray:
    """Return the "values" or "coefficients" of a dense fit."""
    return open_array(source, "model", "response", name)


def data_bytes(source: Source, kind: str) -> int:
    return sum(open_data(source, name).nbytes for name in _DATA if kind == "dense")


def read_tile(source: Source, number: int, chains: int, joined: bool) -> TileDraws:
    """The chains' records stay on disk, as `StoredArray`."""
    records = [read_group(source, f"tiles/{number}/{chain}", lazy=True) for chain in range(chains)]
    joint = read_group(source, f"tiles/{number}/joint", lazy=True) if joined else {}
    return TileDraws(read_group(source, f"tiles/{number}"), records, joint)
