"""The groups of a saved fit. The model, each tile and each chain can be written apart, in any order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..engine.protocols import Arrays, TileDraws
from ..engine.settings import Settings
from ..errors import InputError
from .damage import check
from .groups import read_attributes, read_group, write_group
from .stores import Sink, Source

FORMAT, VERSION = "wavefmm", 1
_SETTINGS = ("chains", "warmup", "draws", "thin", "seed")


@dataclass(frozen=True)
class Header:
    """The root of a saved fit. ``origin`` is `Fit._origin`."""

    kind: str
    tiles: int
    settings: Settings
    origin: dict[str, Any]


def write_model(sink: Sink, header: Header, model: Mapping[str, Any]) -> None:
    write_group(sink, "model", model)
    write_group(sink, "tiles", {})
    settings = {name: getattr(header.settings, name) for name in _SETTINGS}
    write_group(sink, "", vars(header) | {"settings": settings}, format=FORMAT, version=VERSION)


def write_constants(sink: Sink, tile: int, constants: Arrays) -> None:
    write_group(sink, f"tiles/{tile}", constants)


def write_chain(sink: Sink, tile: int, chain: int, records: Arrays) -> None:
    write_group(sink, f"tiles/{tile}/{chain}", records)


def write_tile(sink: Sink, number: int, tile: TileDraws) -> None:
    for chain, records in enumerate(tile.chains):
        write_chain(sink, number, chain, records)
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
    return Header(root["kind"], root["tiles"], settings, root["origin"])


def read_model(source: Source) -> dict[str, Any]:
    return read_group(source, "model")


def read_tile(source: Source, number: int, chains: int) -> TileDraws:
    """The chains' records stay on disk, as `StoredArray`."""
    records = [read_group(source, f"tiles/{number}/{chain}", lazy=True) for chain in range(chains)]
    return TileDraws(read_group(source, f"tiles/{number}"), records)
