"""Henderson's mixed-model equations, solved once for all the coefficients that share some variance ratios.

The curves have the covariance V = sum of theta_i V_i, where theta lists the distinct entries of every
component's covariance. P is the inverse of V with the fixed effects projected out, as in REML.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....dependence.strata import remover
from ....likelihoods.blocks import Block
from ....transforms.linear import batches
from ..sampler.equations import level_whitener

_MOST_DENSE = 400
#: The traces of a term with more levels are estimated from so many random signs (Hutchinson, 1989).
_MOST_EXACT_LEVELS = 128
_PROBES = 48


@dataclass(frozen=True, eq=False)
class Component:
    """One stratum of one block, with a q x q covariance.

    ``members`` is (levels, q): a term's unknowns in the equations, or the curves of a residual stratum.
    ``entries`` is its part of theta.
    """

    block: int
    stratum: int
    members: np.ndarray
    entries: slice

    @property
    def dimension(self) -> int:
        return int(self.members.shape[1])

    @cached_property
    def basis(self) -> np.ndarray:
        """The (entries, q, q) matrices that, times its entries of theta, add up to its covariance."""
        first, second = np.tril_indices(self.dimension)
        basis = np.zeros((len(first), self.dimension, self.dimension))
        basis[np.arange(len(first)), first, second] = basis[np.arange(len(first)), second, first] = 1
        return basis

    def matrices(self, theta: np.ndarray) -> np.ndarray:
        """Return its (..., q, q) covariances, from vectors along the last axis."""
        return np.tensordot(theta[..., self.entries], self.basis, 1)

    def entries_of(self, matrices: np.ndarray) -> np.ndarray:
        return np.asarray(matrices[(..., *np.tril_indices(self.dimension))])


class MixedDesign:
    """What all coefficients share. ``matrix`` is [Z X], with the curves whitened and X orthonormal.

    The ``components`` run from the term with the fewest levels to the residuals. In ``repeated_measures``,
    some term is a subject's interaction with a fixed factor.
    """

    def __init__(self, design: np.ndarray, blocks: list[Block], repeated_measures: bool = False) -> None:
        self.blocks = blocks
        self.repeated_measures = repeated_measures
        self.whitener = level_whitener(blocks[0], 0.0)
        self.fixed, triangle = np.linalg.qr(self.whitener @ design)
        self.to_effects = np.linalg.inv(triangle)
        self.order = sorted(range(1, len(blocks)), key=lambda number: blocks[number].rows)
        self.term_designs = {n: sparse.csr_array(self.whitener @ blocks[n].design) for n in self.order}
        self.matrix = sparse.hstack([*self.term_designs.values(), sparse.csr_array(self.fixed)], "csr")
        self.transposed = sparse.csr_array(self.matrix.T)
        self.components = list[Component]()
        self.unknowns = dict[int, slice]()
        first = 0
        for number in self.order:
            self.unknowns[number] = slice(first, first + self.term_designs[number].shape[1])
            self._add_components(number, np.arange(first, self.unknowns[number].stop))
            first = self.unknowns[number].stop
        self._add_components(0, np.arange(len(design)))
        self.terms = [component for component in self.components if component.block]
        self.residuals = self.components[len(self.terms) :]
        self.is_small = self.matrix.shape[1] <= _MOST_DENSE
        by_stratum = [self.matrix[component.members[:, 0]] for component in self.residuals]
        self.grams = [(rows.T @ rows).toarray() if self.is_small else rows.T @ rows for rows in by_stratum]

    def _add_components(self, number: int, members: np.ndarray) -> None:
        block = self.blocks[number]
        q = block.dimension
        for stratum in range(len(block.stratum_names)):
            start = self.components[-1].entries.stop if self.components else 0
            entries = slice(start, start + q * (q + 1) // 2)
            self.components.append(
                Component(number, stratum, members.reshape(-1, q)[block.strata == stratum], entries)
            )

    @property
    def equal_variances(self) -> np.ndarray:
        """The theta in which every covariance is the identity."""
        return np.concatenate([each.entries_of(np.eye(each.dimension)) for each in self.components])

    @cached_property
    def probes(self) -> tuple[np.ndarray, list[slice]]:
        """Vectors whose outer products add up to the identity, and the run of them that is on each term."""
        rng = np.random.default_rng(0)
        size = self.matrix.shape[1]
        parts = []
        for term in self.terms:
            levels = len(term.members)
            exact = levels <= _MOST_EXACT_LEVELS
            signs = np.eye(levels) if exact else rng.choice([-1, 1], (levels, _PROBES)) / np.sqrt(_PROBES)
            part = np.zeros((size, signs.shape[1] * term.dimension))
            part[term.members.ravel()] = np.kron(signs, np.eye(term.dimension))
            parts.append(part)
        ends = np.cumsum([0, *(part.shape[1] for part in parts)])
        effects = self.fixed.shape[1]
        return np.hstack([*parts, np.eye(size, effects, effects - size)]), list(map(slice, ends, ends[1:]))

    def stratum_rows(self, scores: np.ndarray) -> list[np.ndarray]:
        """Return each component's (levels, q, coefficients) part of P y, clear of all coarser terms."""
        rows = []
        for place, number in enumerate([*self.order, 0]):
            coarser = self.matrix[:, : self.unknowns[self.order[place - 1]].stop if place else 0]
            within = remover(coarser)(scores)
            totals = self.transposed @ within if number else within
            rows += [totals[each.members] for each in self.components if each.block == number]
        return rows


class WorkingEquations:
    """The equations at one theta, of which only the ratios matter."""

    def __init__(self, design: MixedDesign, theta: np.ndarray) -> None:
        self.design = design
        self.theta = theta
        self._variances = np.array([theta[each.entries.start] for each in design.residuals])
        self._curve_precision = 1 / self._variances[design.blocks[0].strata, None]
        self._precisions = [np.linalg.inv(term.matrices(theta)) for term in design.terms]

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkingEquations, (self.design, self.theta)  # a sparse factor cannot be pickled

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        design = self.design
        system: Any = sum(
            gram / variance for gram, variance in zip(design.grams, self._variances, strict=True)
        )
        for term, precision in zip(design.terms, self._precisions, strict=True):
            rows, columns, values = np.broadcast_arrays(
                term.members[:, :, None], term.members[:, None], precision
            )
            if design.is_small:
                system[rows, columns] += values
            else:
                system += sparse.coo_array((values.ravel(), (rows.ravel(), columns.ravel())), system.shape)
        if design.is_small:
            return np.linalg.inv(system).__matmul__
        return _sparse_solver(
            sparse.csc_matrix(system), design.unknowns[design.order[-1]] if design.order else slice(0, 0)
        )

    def _times_prior_precision(self, unknowns: np.ndarray) -> np.ndarray:
        result = np.zeros(unknowns.shape)
        for term, precision in zip(self.design.terms, self._precisions, strict=True):
            result[term.members] = precision @ unknowns[term.members]
        return result

    def solution(self, data: np.ndarray) -> np.ndarray:
        """Return the random and then the fixed effects of whitened (curves, coefficients) data."""
        return self._solve(self.design.transposed @ (self._curve_precision * data))

    def scores(self, data: np.ndarray, solution: np.ndarray) -> np.ndarray:
        """Return P y."""
        return np.asarray(self._curve_precision * (data - self.design.matrix @ solution))

    def quadratic_forms(self, solution: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return y' P V_i P y, as (coefficients, theta)."""
        of_levels = self._times_prior_precision(solution)
        forms = []
        for component in self.design.components:
            rows = (of_levels if component.block else scores)[component.members]
            forms.append(
                np.tensordot(np.einsum("lak,lbk->kab", rows, rows), component.basis, ((1, 2), (1, 2)))
            )
        return np.hstack(forms)

    @cached_property
    def _fixed_columns(self) -> np.ndarray:
        """The columns of the equations' inverse that belong to the fixed effects."""
        effects = self.design.fixed.shape[1]
        size = self.design.matrix.shape[1]
        return self._solve(np.eye(size, effects, effects - size))

    @property
    def orthonormal_covariance(self) -> np.ndarray:
        return self._fixed_columns[-self.design.fixed.shape[1] :]

    @cached_property
    def influence(self) -> np.ndarray:
        """The (curves, p) weights of generalised least squares, for the orthonormal effects."""
        return np.asarray(self._curve_precision * (self.design.matrix @ self._fixed_columns))

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of P."""
        matrix = self.design.matrix
        inverse = self._solve(np.eye(matrix.shape[1]))
        parts = (matrix[rows] for rows in batches(*matrix.shape))
        explained = np.concatenate([part.multiply(part @ inverse).sum(axis=1) for part in parts])
        precision = self._curve_precision[:, 0]
        return np.maximum(precision * (1 - precision * explained), 0)

    def information(self) -> np.ndarray:
        """Return the traces of P V_i P V_j. Times the true theta, they give the forms' expectation."""
        design = self.design
        probes, runs = design.probes
        traces = np.zeros((len(self.theta), len(self.theta)))
        weighted = self._times_prior_precision(probes)
        absorbed = self._solve(weighted)
        # For a probe e on a term, this is Z' P Z e, and P Z e is the precision times [Z X] ``absorbed``.
        products = weighted - self._times_prior_precision(absorbed)
        for place, (term, run) in enumerate(zip(design.terms, runs, strict=True)):
            for other in design.terms[place:]:
                part = products[other.members, run].reshape(*other.members.shape, -1, term.dimension)
                squares = np.tensordot(part, part, ((0, 2), (0, 2)))
                traces[term.entries, other.entries] = np.einsum(
                    "iab,jcd,cadb->ij", term.basis, other.basis, squares
                )
            for residual, gram, variance in zip(design.residuals, design.grams, self._variances, strict=True):
                left, right = (
                    side.reshape(-1, term.dimension) for side in (absorbed[:, run], gram @ absorbed[:, run])
                )
                traces[term.entries, residual.entries.start] = (
                    np.tensordot(term.basis, left.T @ right) / variance**2
                )
        first = design.residuals[0].entries.start
        if len(design.residuals) > 1:
            traces[first:, first:] = self._residual_traces(probes)
        traces = np.triu(traces) + np.triu(traces, 1).T
        if len(design.residuals) == 1:  # the trace of P V P V is the degrees of freedom
            left = len(design.fixed) - design.fixed.shape[1] - self.theta @ traces @ self.theta
            traces[first, first] = max(left, 0) / self.theta[first] ** 2
        return traces

    def _residual_traces(self, probes: np.ndarray) -> np.ndarray:
        scaled = [gram / variance for gram, variance in zip(self.design.grams, self._variances, strict=True)]
        solved = self._solve(probes)
        before = np.array([(gram @ solved).ravel() for gram in scaled])
        after = np.array([self._solve(gram @ probes).ravel() for gram in scaled])
        counts = np.array([len(residual.members) for residual in self.design.residuals])
        traces = np.diag(counts - 2 * before @ probes.ravel()) + before @ after.T
        return np.asarray(traces / np.outer(self._variances, self._variances))


def _sparse_solver(system: sparse.csc_matrix, largest_term: slice) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.sparse.linalg import splu

    unknowns = np.arange(system.shape[0])
    others = np.delete(unknowns, largest_term)
    if len(others) > _MOST_DENSE:
        return splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    # With the largest term first, only the few others fill in, and no order need be searched for.
    order = np.concatenate([unknowns[largest_term], others])
    solve = splu(system[order][:, order], "NATURAL", diag_pivot_thresh=0).solve
    places = np.argsort(order)
    return lambda values: solve(values[order])[places]
