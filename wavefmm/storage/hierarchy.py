"""The groups of a saved fit. The model, each tile and each chain can be written apart, in any order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..support.settings import Settings, checked_settings
from .arrays import StoredArray, by_curve
from .damage import check
from .groups import open_array, read_attributes, read_group, write_group
from .provenance import Provenance, provenance_from, provenance_tree
from .records import Arrays, TileDraws
from .stores import Files, Sink
from .values import Tree

FORMAT = "wavefmm"
VERSION = 4
TIMING = "timing"
_READ_BY_CURVE = ("effects", "covariance")
#: The arrays under a model's "response", if it has one, which may be too large for memory.
_DATA = ("values", "coefficients")


@dataclass(frozen=True)
class Header:
    """The root of a saved fit. If ``joined``, each tile has a joint group.

    ``aligned`` says how the curves were aligned, if they were. The fit of their timing is then in `TIMING`.
    """

    kind: str
    tiles: int
    settings: Settings
    provenance: Provenance
    joined: bool
    version: int = VERSION
    aligned: str = ""
    has_chains: bool = True

    @property
    def chains(self) -> int:
        """The number of chains that each tile has: none in a direct fit."""
        return self.settings.chains if self.has_chains else 0


def write_model(sink: Sink, header: Header, model: Mapping[str, Any]) -> None:
    write_group(sink, "model", model)
    write_group(sink, "tiles", {})
    write_header(sink, header)


def write_header(sink: Sink, header: Header) -> None:
    root = {"kind": header.kind, "tiles": header.tiles, "settings": settings_tree(header.settings)}
    root |= {"origin": provenance_tree(header.provenance), "joined": header.joined}
    if not header.has_chains:
        root["method"] = "direct"
    if header.aligned:
        root["aligned"] = header.aligned
    write_group(sink, "", root, format=FORMAT, version=VERSION)


def write_adjustments(sink: Sink, adjustments: Tree) -> None:
    write_group(sink, "adjustments", adjustments)


def read_adjustments(source: Files, header: Header) -> Tree | None:
    """Return what was decided of the errors. Before version 4, they were always the model's."""
    return read_group(source, "adjustments") if header.version >= 4 else None


def settings_tree(run: Settings) -> Tree:
    return {
        "chains": run.chains,
        "warmup": run.warmup,
        "draws": run.draws,
        "thin": run.thin,
        "seed": run.seed,
    }


def settings_from(tree: Tree) -> Settings:
    return checked_settings(tree["chains"], tree["warmup"], tree["draws"], tree["thin"], tree["seed"])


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


def read_header(source: Files) -> Header:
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
    settings = settings_from(root["settings"])
    provenance = provenance_from(root["origin"])
    joined = attributes["version"] > 1 and root["joined"]
    aligned = root.get("aligned", "")
    has_chains = root.get("method") != "direct"
    version = attributes["version"]
    return Header(root["kind"], root["tiles"], settings, provenance, joined, version, aligned, has_chains)


def read_model(source: Files, lazy: bool = False) -> dict[str, Any]:
    """With ``lazy``, the curves and coefficients stay on disk."""
    return read_group(source, "model", [f"response.{name}" for name in _DATA if lazy])


def open_data(source: Files, name: str) -> StoredArray:
    """Return the "values" or "coefficients" of a model's response."""
    return open_array(source, "model", "response", name)


def data_bytes(source: Files) -> int:
    has_response = "response" in read_attributes(source, "model")["content"]
    return sum(open_data(source, name).nbytes for name in _DATA if has_response)


def read_tile(source: Files, number: int, chains: int, joined: bool) -> TileDraws:
    """The chains' records stay on disk, as `StoredArray`."""
    records = [read_group(source, f"tiles/{number}/{chain}", lazy=True) for chain in range(chains)]
    joint = read_group(source, f"tiles/{number}/joint", lazy=True) if joined else {}
    return TileDraws(read_group(source, f"tiles/{number}"), records, joint)
