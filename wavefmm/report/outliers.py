"""The section on outliers, which leads with the few that stand out."""

from functools import partial

import numpy as np
import pandas as pd

from ..answers.design_words import levels_of
from ..answers.findings import readable
from ..answers.sparse_plots import draw_named_subjects
from ..fitters.sparse.fitter import SparseFitter
from ..plots.maps import map_of
from ..plots.raw import draw_among
from ..plots.scores import draw_scores
from ..plots.sketch import channel_names, channels_first
from ..support.audience import audience, by_route
from ..support.words import joined
from .data import mean_of, response_name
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
    for term in ["residual", *results.fit.description.groups]:
        yield from _of_term(results, term)
    first = by_route("0", "1, after any subset was taken", "0")
    yield Text(
        "A score measures how large the residuals or random effects are. "
        f"{results.fit.description.outlier_rule} Some are flagged by chance, so one is said to stand out "
        f"only if the square root of its score is over {_FAR_OUT:g} interquartile ranges above the upper "
        "quartile. None was left out of the fit."
        + (
            f" Curves are numbered in the order of the data, from {first}."
            if results.fitter.rows_are_curves
            else ""
        ),
        "note",
    )


def _of_term(results: Results, term: str) -> Parts:
    scores = results.fit.outliers(term, results.level)
    of_curves = term == "residual" and results.fitter.rows_are_curves
    if of_curves and audience().route == "r":
        scores.index += 1
    far = standing_out(scores)
    name = str(scores.index.name)
    ratios = scores.assign(**scores[["score", "lower", "upper"]].div(scores["score"].median() or 1))
    shown = readable(pd.DataFrame({"score": scores["score"], "times the median": ratios["score"]}), 1)
    if of_curves:
        known = results.covariates.iloc[:, :_MOST_COVARIATES].map(_cell).set_axis(shown.index)
        shown = pd.concat([known, shown], axis=1)
    what = f"{len(scores):,} {'curves' if of_curves else levels_of(name)}"
    how = "residuals" if term == "residual" else "random effects"
    highest = int(scores["score"].argmax())
    if len(far):
        named = joined(f"{name} {scores.index[row]}" for row in far[:_MOST_NAMED])
        lead = f"{len(far):,} of the {what} stand{'s' if len(far) == 1 else ''} out for large {how}"
        yield Text(f"{lead}{', led by' if len(far) > _MOST_NAMED else ':'} {named}.")
        yield table(shown.iloc[far[:_MOST_NAMED]], name)
        first = partial(draw_scores, table=ratios, named=len(far[:_MOST_DRAWN]), quantity="score / median")
        drawings = [first, *_closer_look(results, term, scores.index, far[:_MOST_DRAWN])]
        yield results.easel.gallery(drawings, "Every score in its interval, and the highest beside the rest.")
    else:
        yield Text(
            f"None of the {what} stands out for large {how}. The highest score is that of {name} "
            f"{scores.index[highest]}, at {ratios['score'].max():.3g} times the median."
        )
    if (count := int(scores["flagged"].sum())) > len(far[:_MOST_NAMED]):
        flagged = shown.iloc[np.argsort(-scores["score"].where(scores["flagged"]).to_numpy())[:count]]
        rest = by_route("fit.outliers()", "outliers(fit)", "wavefmm export --table outliers")
        yield table(flagged, name, "", f"All that are flagged ({count:,})", rest)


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
        quantity = f"mean {response_name(results)}"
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
