"""Open a saved fit of any kind."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .answers.fit import Fit
from .answers.kinds import fit_of
from .dependence.adjustments import adjustments_from
from .errors import InputError, warn
from .fitters.coefficients.direct.fitter import loaded_coefficient_fitter
from .fitters.points.fitter import loaded_point_fitter
from .fitters.seam import Alignment, Fitter
from .fitters.sparse.fitter import loaded_sparse_fitter
from .likelihoods.base import Likelihood
from .likelihoods.families import Family
from .readers.files import existing
from .run.chain_store import RUN, unfinished_chains, unjoined_tiles
from .storage import hierarchy
from .storage.damage import reporting_damage
from .storage.designs import UserCode
from .storage.hierarchy import Header
from .storage.records import TileDraws
from .storage.stores import Archive, Files, Folder, Subfolder
from .storage.values import Tree
from .storage.whole import LOADED_SHARE, bring_in, record_bytes, stays_in_store
from .support.limits import memory_limit, require_memory
from .support.settings import Settings

#: What builds each kind of fitter from its saved form.
_KINDS: dict[str, Callable[[Tree, Settings, list[TileDraws], UserCode], Fitter]] = {
    "dense": loaded_coefficient_fitter,
    "pointwise": loaded_point_fitter,
    "sparse": loaded_sparse_fitter,
}


def load(
    path: str | os.PathLike[str],
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    likelihoods: Sequence[Likelihood | Family] = (),
    lazy: bool | None = None,
) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or any earlier one. No code in the file is run.

    Args:
        path: The file, a folder into which it was unzipped, or the ``store`` of a finished fit.
        functions: Your own functions that the formula calls, which a file cannot hold.
        likelihoods: Your own likelihoods, or family, that the model has, likewise.
        lazy: Leave the draws and curves on disk, and read them as they are needed. By default, this is done
            if they would fill half of the memory or, in a folder, are not small.

    Returns:
        The fit, of the kind that was saved.

    Examples:
        >>> import wavefmm as wf
        >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
        >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
        >>> path = fit.save("crypts.wavefmm")
        >>> wf.load(path).effect_names == fit.effect_names
        True
    """
    given: list[Any] = list(likelihoods) if isinstance(likelihoods, list | tuple) else [likelihoods]
    if not all(isinstance(likelihood, Likelihood | Family) for likelihood in given):
        raise InputError(
            "likelihoods= is a list of your own Likelihood objects, as the model was given them."
        )
    if not isinstance(functions, Mapping | None):
        raise InputError("functions= is a dict from names to functions, as the model was given it.")
    found = existing(path)
    with reporting_damage(found):
        source = _open(found)
        on_disk = False
        try:
            if (found / RUN).is_dir():
                _require_finished(found)
            header = hierarchy.read_header(source)
            chains = header.chains
            tiles = [hierarchy.read_tile(source, n, chains, header.joined) for n in range(header.tiles)]
            sizes = record_bytes(tiles), hierarchy.data_bytes(source)
            if lazy is not None:
                draws_stay = data_stay = lazy
            elif isinstance(source, Folder):
                draws_stay, data_stay = map(stays_in_store, sizes)
            else:
                room = LOADED_SHARE * memory_limit()
                draws_stay = sizes[0] > room
                data_stay = sum(sizes) > room
            on_disk = draws_stay or data_stay
            loaded = sizes[0] * (not draws_stay) + sizes[1] * (not data_stay)
            require_memory(loaded, f"Loading {found.name}", "Leave the draws on disk, with lazy=True.")
            if not draws_stay:
                bring_in(tiles)
            code = UserCode(functions or {}, given)
            fitter = _fitter(source, header, tiles, code, data_stay)
            if header.aligned:
                timing = _fitter_in_memory(Subfolder(source, hierarchy.TIMING), code)
                fitter.alignment = Alignment(header.aligned, timing)
        finally:
            if isinstance(source, Archive) and not on_disk:
                source.close()
    provenance = header.provenance
    if header.version == 1 and header.kind == "dense":  # the mark stays with the fit if it is saved again
        provenance = replace(provenance, predates_dependence=True)
    if provenance.predates_dependence:
        warn(
            "This fit predates the correction for dependence between coefficients. Its draws are as they "
            "were saved, and on real curves its bands and variances can be far off. Fit the model again."
        )
    return fit_of(fitter, provenance)


def _fitter_in_memory(source: Files, code: UserCode) -> Fitter:
    header = hierarchy.read_header(source)
    chains = header.chains
    tiles = [hierarchy.read_tile(source, n, chains, header.joined) for n in range(header.tiles)]
    bring_in(tiles)
    return _fitter(source, header, tiles, code, data_stay=False)


def _fitter(source: Files, header: Header, tiles: list[TileDraws], code: UserCode, data_stay: bool) -> Fitter:
    fitter = _KINDS[header.kind](hierarchy.read_model(source, data_stay), header.settings, tiles, code)
    if adjustments := hierarchy.read_adjustments(source, header):
        fitter.adjustments = adjustments_from(adjustments, len(fitter.fixed.names), fitter.domain.shape)
    return fitter


def _require_finished(store: Path) -> None:
    state = "its data are not all written"
    if (store / "zarr.json").is_file():
        header = hierarchy.read_header(Folder(store))
        left = unfinished_chains(store, header.tiles, header.chains)
        joined = not left and not (header.joined and unjoined_tiles(store, header.tiles))
        if joined and (header.version < 4 or (store / "adjustments" / "zarr.json").is_file()):
            return
        state = f"{header.tiles - len(left):,} of its {header.tiles:,} tiles are done"
        state = state if left else "its tiles are sampled, but not all joined"
        state = "its errors are not yet checked" if joined else state
    raise InputError(f"The store {store.name} is unfinished: {state}. Run the same fit again to resume it.")


def _open(path: Path) -> Files:
    if path.is_dir():
        return Folder(path)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path.name} is not a saved wavefmm fit. Give a file that fit.save wrote.")
    return Archive(path)
