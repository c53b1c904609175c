"""The section on outliers, which leads with the few that stand out."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from wavefmm_formulas import RandomTerm

from ..answers.design_words import levels_of, parent_group
from ..answers.findings import readable
from ..answers.sparse_plots import draw_named_subjects
from ..errors import listing
from ..fitters.sparse.fitter import SparseFitter
from ..plots.maps import map_of
from ..plots.raw import draw_among
from ..plots.scores import draw_scores
from ..plots.sketch import channel_names, channels_first
from ..support.audience import audience, by_route
from ..support.words import joined
from .data import mean_of
from .parts import Parts, Text, table
from .pictures import Drawing
from .results import Results

_MOST_NAMED = 5
_MOST_DRAWN = 3
_MOST_COVARIATES = 5
#: Tukey's outer fence, in interquartile ranges above the upper quartile.
_FAR_OUT = 3.0


def standing_out(scores: pd.DataFrame) -> np.ndarray:
    """Return the flagged rows that are also far beyond the rest, highest first."""
    roots = np.sqrt(scores["score"].to_numpy())
    lower, upper = np.quantile(roots, [0.25, 0.75])
    rows = np.flatnonzero(scores["flagged"].to_numpy() & (roots > upper + _FAR_OUT * (upper - lower)))
    return np.asarray(rows[np.argsort(-roots[rows])])


def outliers(results: Results) -> Parts:
    fitter = results.fitter
    parents = {
        term.group: parent
        for term in fitter.terms
        if fitter.design and (parent := parent_group(fitter.design, term.group, fitter.terms))
    }
    ordinary = []
    for term in ["residual", *(group for group in results.fit.description.groups if group not in parents)]:
        scores = _scores(results, term)
        if len(far := standing_out(scores)):
            yield from _of_term(results, term, scores, far)
        else:
            ordinary.append(
                f"the {_counted(results, term, scores)}{'' if fitter.rows_are_curves else _for(term)}"
            )
    if ordinary:
        yield Text(f"Nothing stands out among {', or among '.join(ordinary)}.")
    if parents:
        yield _of_crossings(results, parents)
    first = by_route("0", "1, after any subset was taken", "0")
    call = by_route("fit.outliers()", "outliers(fit)", "wavefmm export --table outliers")
    rule = results.fit.description.outlier_rule
    numbering = (
        f" Rows are numbered in the order of the data, from {first}." if fitter.rows_are_curves else ""
    )
    yield Text(
        f"A score measures how large the residuals or random effects are. {rule} "
        "Some are flagged by chance, so one is said to stand out only if the square root of its score is "
        f"over {_FAR_OUT:g} interquartile ranges above the upper quartile. None was left out of the fit. "
        f"For every score, see {call}.{numbering}",
        "note",
    )


def _scores(results: Results, term: str) -> pd.DataFrame:
    scores = results.fit.outliers(term, results.level)
    if _are_curves(results, term) and audience().route == "r":
        scores.index += 1
    return scores


def _are_curves(results: Results, term: str) -> bool:
    return term == "residual" and results.fitter.rows_are_curves


def _counted(results: Results, term: str, scores: pd.DataFrame) -> str:
    if not _are_curves(results, term):
        return f"{len(scores):,} {levels_of(str(scores.index.name))}"
    return f"{len(scores):,} {'curves' if len(results.fitter.domain.of_channel().shape) == 1 else 'images'}"


def _for(term: str) -> str:
    return f" for large {'residuals' if term == 'residual' else 'random effects'}"


def _of_term(results: Results, term: str, scores: pd.DataFrame, far: np.ndarray) -> Parts:
    name = str(scores.index.name)
    ratios = scores.assign(**scores[["score", "lower", "upper"]].div(scores["score"].median() or 1))
    named = joined(f"{name} {scores.index[row]}" for row in far[:_MOST_NAMED])
    lead = f"{len(far):,} of the {_counted(results, term, scores)} stand{'s' if len(far) == 1 else ''} out"
    words = f"{lead}{_for(term)}{', led by' if len(far) > _MOST_NAMED else ':'} {named}."
    shown = readable(pd.DataFrame({"times the median score": ratios["score"].iloc[far]}), 1)
    if _are_curves(results, term):
        known = results.covariates.iloc[far, :_MOST_COVARIATES].map(_cell).set_axis(shown.index)
        shown = pd.concat([known, shown], axis=1)
        words += _common_source(results, far)
    yield Text(words)
    first = partial(draw_scores, table=ratios, named=len(far[:_MOST_DRAWN]), quantity="score / median")
    drawings = [first, *_closer_look(results, term, scores.index, far[:_MOST_DRAWN])]
    yield results.easel.gallery(drawings, "Every score in its interval, and the highest beside the rest.")
    if len(far) > 1 or _are_curves(results, term):
        rest = by_route("fit.outliers()", "outliers(fit)", "wavefmm export --table outliers")
        yield table(shown, name, "", f"Table of those that stand out ({len(far):,})", rest)


def _common_source(results: Results, rows: np.ndarray) -> str:
    """Return a sentence if most of several curves come from one level of the first grouping factor."""
    term = next((term for term in results.fitter.terms if term.index is not None), None)
    if term is None or term.index is None or len(rows) < 2:
        return ""
    counts = np.bincount(term.index[results.design_rows][rows])
    if 2 * counts.max() <= len(rows):
        return ""
    share = "They are all" if counts.max() == len(rows) else f"Of these, {counts.max():,} are"
    return f" {share} from {term.group} {term.levels[int(counts.argmax())]}."


def _of_crossings(results: Results, parents: Mapping[str, RandomTerm]) -> Text:
    """An unusual subject stands out in each of its interactions with the factors, but is named once."""
    terms = {term.group: term for term in results.fitter.terms}
    owners = []
    for group, parent in parents.items():
        scores = results.fit.outliers(group, results.level)
        term = terms[group]
        if term.index is None or parent.index is None:
            continue
        parent_of = dict(zip(term.index.tolist(), parent.index.tolist(), strict=True))
        for level in scores.index[standing_out(scores)]:
            owners.append(f"{parent.group} {parent.levels[parent_of[list(term.levels).index(level)]]}")
    subjects = joined(dict.fromkeys(parent.group for parent in parents.values()))
    what = f"the random interactions of {subjects} with the fixed factors"
    if not owners:
        return Text(f"Nothing stands out among {what}.")
    return Text(
        f"Among {what}, those that stand out belong to {listing(dict.fromkeys(owners), _MOST_NAMED)}."
    )


def _cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _closer_look(results: Results, term: str, index: pd.Index, rows: np.ndarray) -> list[Drawing]:
    """A curve's residuals, or a level's mean curve, in the channel where the first is most unusual."""
    fitter = results.fitter
    if isinstance(fitter, SparseFitter):
        numbers = np.array([fitter.data.levels.index(index[row]) for row in rows])
        return [partial(draw_named_subjects, fitter=fitter, numbers=numbers)]
    if term == "residual":
        values = results.observed - results.fitted
        quantity = "residual"
    else:
        random_term = next(random_term for random_term in fitter.terms if random_term.group == term)
        if random_term.index is None:  # a curve may belong to several levels
            return []
        codes = random_term.index[results.design_rows]
        number_of = {level: n for n, level in enumerate(random_term.levels)}
        values = np.array([mean_of(results.observed[codes == number_of[level]]) for level in index])
        quantity = f"mean {results.response}"
    each = channels_first(fitter.domain, values)
    names = channel_names(fitter.domain)
    n = int(np.argmax([_unusual(channel, rows[0]) for channel in each])) if names else 0
    domain = fitter.domain.of_channel(n)
    where = f" in {names[n]}" if names else ""
    named = {f"{index.name} {index[row]}": row for row in rows}
    if len(domain.shape) > 1:
        return [map_of(domain, next(iter(named)) + where, each[n][rows[0]], quantity)]
    return [partial(draw_among, domain=domain, labels=(quantity, where.strip()), curves=each[n], named=named)]


def _unusual(values: np.ndarray, row: int) -> float:
    sizes = np.nan_to_num(mean_of(((values - mean_of(values)) ** 2).reshape(len(values), -1), 1))
    return float(sizes[row] / (np.median(sizes) or np.inf))
