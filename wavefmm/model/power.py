"""The power of a planned study, by simulating it from a pilot's variances and fitting each replicate."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..answers.effect_names import term_columns
from ..answers.marginal import named_design
from ..data.curves import numeric_array
from ..errors import InputError, ModelWarning, listing, require_count, require_fraction, warn
from ..fitters.seam import Fitter
from ..likelihoods.blocks import Block, blocks_named, find_column, is_nested
from ..likelihoods.gaussian import Gaussian
from ..posterior.curve import PosteriorCurve
from ..run.threads import progress_bar
from ..support.audience import audience
from ..support.cores import one_blas_thread
from ..support.settings import stream_key
from .alignment import with_response
from .model import fit

_RESPONSE = "simulated response"
#: Enough for a test at 5%, whose Monte Carlo error averages out over the replicates.
_DRAWS = 400


def power_table(
    fitter: Fitter, term: str, n: Any, effect: Any, subject: str | None, level: float, replicates: int
) -> pd.DataFrame:
    """Return the share of simulated studies of each size in which the test of ``term`` finds it."""
    _require_simulable(fitter)
    require_fraction("level", level)
    require_count("replicates", replicates, 1)
    sizes = [require_count("Each size in n=", size, 2) for size in np.array(n, dtype=object).ravel()]
    if not sizes:
        raise InputError("n= needs the sizes to try, as in n=[10, 20, 40].")
    pilot = Pilot(fitter, subject, _true_effects(fitter, term, effect))
    if effect is None:
        warn(
            "This is the power for the pilot's estimate of the effect, which is optimistic: a pilot tends to "
            "be followed up when chance has made its effect large. Give effect=, the least that matters."
        )
    if fitter.adjustments.too_small:
        warn(
            f"The pilot's model understates the uncertainty of {listing(fitter.adjustments.too_small)}. The "
            "studies are simulated from it, so their power is too high. Mend it as its summary says.",
            ModelWarning,
        )
    found = np.zeros((len(sizes), replicates), dtype=bool)
    with progress_bar(found.size, audience().progress, label="Simulating") as bar, one_blas_thread():
        # Each size is tried once before any is repeated, so that one too small to fit is refused at once.
        for replicate, number in np.ndindex(found.shape[::-1]):
            rng = fitter.settings.stream(stream_key("power"), sizes[number], replicate)
            found[number, replicate] = pilot.finds(term, sizes[number], level, rng)
            bar.update()
    power = found.mean(axis=1)
    table = pd.DataFrame({"n": sizes, "power": power, "se": np.sqrt(power * (1 - power) / replicates)})
    table.attrs.update(counts=pilot.unit, level=level, replicates=replicates)
    return table


class Pilot:
    """A fitted study, whose subjects lend their covariates and their visits to those of a new one."""

    def __init__(self, fitter: Fitter, subject: str | None, effects: np.ndarray) -> None:
        self.fitter = fitter
        self.design = named_design(fitter)
        self.effects = effects
        blocks = fitter.blocks
        if subject is not None:
            find_column(blocks, subject, None)
        subjects = blocks[min(1, len(blocks) - 1) if subject is None else blocks_named(blocks, subject)[0]]
        self.unit = subjects.term.group if subjects.term else "curves"
        self.rows_of = [np.flatnonzero(_level_of_rows(subjects) == level) for level in range(subjects.rows)]
        #: The blocks whose levels belong to one subject. Others, such as items, are shared as in the pilot.
        self.is_nested = [block is subjects or is_nested(block, subjects) for block in blocks]
        self.cells = self._cells()
        self.factors = [_covariance_factors(fitter, number) for number in range(len(blocks))]

    def study(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
        """Return the curves and the covariates of a simulated study with this many subjects."""
        chosen = self._chosen_subjects(size, rng)
        rows = np.concatenate([self.rows_of[subject] for subject in chosen])
        new_subject = np.repeat(np.arange(size), [len(self.rows_of[subject]) for subject in chosen])
        return self._curves(rows, new_subject, rng), self._covariates(rows, new_subject)

    def finds(self, term: str, size: int, level: float, rng: np.random.Generator) -> bool:
        """Return whether the default test finds the term in one simulated study."""
        curves, covariates = self.study(size, rng)
        data = covariates | {_RESPONSE: curves}
        formula = with_response(self.design.formula, f"`{_RESPONSE}`", self.design.functions).text
        options = {"chains": 1, "draws": _DRAWS, "threads": 1, "progress": False, **self._model_options()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of data that the user never sees
            try:
                simulated = fit(formula, data, seed=int(rng.integers(2**31)), **options)
            except InputError as error:
                raise InputError(
                    f"A study of n={size} cannot be fitted. Try larger sizes. {error}"
                ) from error
            return simulated.test(term, level).nonzero

    def _cells(self) -> list[np.ndarray]:
        """Return the subjects in each cell of the factors that vary only between subjects."""
        table = self.design.table
        codes = [np.zeros(len(table), dtype=int)]
        for name in self.design.fixed_variables():
            column = pd.factorize(table[name])[0]
            is_factor = name in self.design.factor_levels() or column.max() == 1
            if is_factor and all(np.ptp(column[rows]) == 0 for rows in self.rows_of):
                codes.append(column)
        firsts = [rows[0] for rows in self.rows_of]
        cell = np.unique(np.transpose(codes)[firsts], axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(cell == number) for number in range(cell.max() + 1)]

    def _chosen_subjects(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return pilot subjects in its proportions of the cells, none repeated before its cell is used up."""
        if size < len(self.cells):
            raise InputError(
                f"n={size} cannot fill the {len(self.cells)} groups of the design. It counts the {self.unit} "
                "of all groups together."
            )
        shares = np.array([len(cell) for cell in self.cells]) / len(self.rows_of)
        counts = np.ones(len(shares), dtype=int)
        for _ in range(size - len(shares)):
            counts[(size * shares - counts).argmax()] += 1
        return np.concatenate(
            [np.resize(rng.permutation(cell), count) for cell, count in zip(self.cells, counts, strict=True)]
        )

    def _covariates(self, rows: np.ndarray, new_subject: np.ndarray) -> dict[str, Any]:
        """Return the pilot's covariates at these rows, with new names for what belongs to a subject."""
        table = self.design.table.iloc[rows].reset_index(drop=True)
        renamed = set[str]()
        fixed = self.design.fixed_variables()
        for spec, nested in zip(self.design.formula.random, self.is_nested[1:], strict=True):
            columns = [name for factor in spec.group for name in self.design.columns_of(factor)]
            if nested and not renamed & set(columns):
                name = [name for name in columns if name not in fixed][-1]
                table[name] = _pairs_numbered(new_subject, pd.factorize(table[name])[0])
                renamed.add(name)
        return dict(table)

    def _curves(self, rows: np.ndarray, new_subject: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        fitter = self.fitter
        curves = fitter.fixed.matrix[rows] @ self.effects
        if self.design.offsets is not None:
            curves += self.design.offsets[rows, None]
        for block, nested, factors in zip(fitter.blocks, self.is_nested, self.factors, strict=True):
            pilot_level = _level_of_rows(block)[rows]
            level = _pairs_numbered(new_subject, pilot_level) if nested else pilot_level
            loadings = block.term.values[rows] @ block.to_user if block.term else np.ones((len(rows), 1))
            for stratum, factor in enumerate(factors):
                members = block.strata[pilot_level] == stratum
                scores = rng.standard_normal((level.max() + 1, factor.shape[1]))
                for column, column_factor in enumerate(factor):
                    curves[members] += (
                        loadings[members, column, None] * (scores @ column_factor)[level[members]]
                    )
        return np.asarray(curves.reshape(len(rows), *fitter.domain.shape))

    def _model_options(self) -> dict[str, Any]:
        domain = self.fitter.domain
        residual, *terms = self.fitter.blocks
        options: dict[str, Any] = {
            "functions": self.design.functions,
            "mask": domain.mask,
            "channels": False,
            "unwrap": False,
        }
        if domain.channels:
            options |= {"channels": list(domain.channels.names), "channel_axis": domain.channels.axis}
        if residual.likelihood.by:
            options["likelihood"] = Gaussian(by=residual.likelihood.by)
        if stratified := {
            term.source: Gaussian(by=term.likelihood.by) for term in terms if term.likelihood.by
        }:
            options["random"] = stratified
        return options


def _require_simulable(fitter: Fitter) -> None:
    lacking = {
        "sparse curves": not fitter.rows_are_curves,
        "binary or count curves": fitter.linked,
        "s(), ff() or a covariate that is a curve": fitter.smooths or fitter.concurrent,
        "heavy tails": any(block.likelihood.heavy_tailed for block in fitter.blocks),
        "correlation= or weights=": any(block.likelihood.correlation for block in fitter.blocks),
    }
    for words, present in lacking.items():
        if present:
            raise InputError(
                f"power() simulates Gaussian curves on a shared grid, and is not offered with {words}. Fit "
                "the pilot with such a model, or simulate your studies and call test() on each."
            )


def _true_effects(fitter: Fitter, term: str, effect: Any) -> np.ndarray:
    """Return (effects, points): the pilot's estimates, with any stated ``effect`` in the term's place."""
    fixed = fitter.fixed
    shape = fitter.domain.shape
    columns = list(term_columns(str(term), fixed.names, fixed.terms))
    effects = np.array([fitter.effects(weights, "").mean() for weights in np.eye(len(fixed.names))])
    if effect is not None:
        effects[columns] = _stated_effect(effect, [fixed.names[column] for column in columns], fitter)
    return np.nan_to_num(effects).reshape(len(effects), int(np.prod(shape)))


def _stated_effect(effect: Any, names: Sequence[str], fitter: Fitter) -> np.ndarray:
    shape = fitter.domain.shape
    stated = np.asarray(
        numeric_array(effect.mean() if isinstance(effect, PosteriorCurve) else effect, "effect=")
    )
    allowed = [(len(names), *shape), *([(), shape] if len(names) == 1 else [])]
    if stated.shape not in allowed:
        raise InputError(
            f"effect= has shape {stated.shape}. Give a curve of shape {shape} for each of {', '.join(names)}."
        )
    if (np.isnan(stated) & fitter.domain.inside).any():
        raise InputError("effect= has missing values. Give zero where there is no effect.")
    return stated


def _covariance_factors(fitter: Fitter, number: int) -> list[np.ndarray]:
    """Return, for each stratum, (columns, rows, points) that take standard normals to a level's curves."""
    block = fitter.blocks[number]
    factors = []
    for stratum in range(len(block.stratum_names)):
        columns = [
            np.concatenate(list(fitter.covariance_rows(number, stratum, one)))
            for one in np.eye(block.dimension)
        ]
        factors.append(np.nan_to_num(np.reshape(columns, (block.dimension, -1, fitter.domain.size))))
    return factors


def _level_of_rows(block: Block) -> np.ndarray:
    return np.arange(block.rows) if block.term is None else np.asarray(block.term.index)


def _pairs_numbered(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a number from 0 for each distinct pair of whole numbers."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
