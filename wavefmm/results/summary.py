"""A fit in a screenful."""

import html
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..errors import MissingCodeError
from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.joint import TermTest, joint_test, signs_found
from ..posterior.regions import in_words, region_table
from .backend import Backend
from .diagnostics import advice, convergence_at
from .hypotheses import evidence_for, evidence_of, taken_at

_FORMATS = {"share_nonzero": "{:.0%}", "share": "{:.0%}", "rhat": "{:.3f}", "ess_bulk": "{:.0f}"}
_CHECKED_POINTS, _SHOWN_CHANNELS = 48, 12
_NOTHING = "no clear difference from zero"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What a fit found.

    Attributes:
        header: What was fitted to what.
        effects: A row for each effect. ``where`` says in words where it differs from zero.
        notes: What needs attention.
        terms: A row for each term with several effects, with its joint test.
        variation: Each random term's standard deviation and share of the variance, over the whole grid.
        conditions: Says at which values of other covariates each term is taken, if it holds only there.
        channels: A row for each channel, if there are any, with the p-value of each effect and term there,
            which allows for all channels. ``variation`` then has rows for each channel too.
    """

    header: tuple[str, ...]
    effects: pd.DataFrame
    notes: tuple[str, ...]
    terms: pd.DataFrame
    variation: pd.DataFrame
    conditions: str
    _title: str
    _draws: int
    channels: pd.DataFrame | None = None

    def __repr__(self) -> str:
        findings = self._findings()
        width = max(map(len, findings.index))
        lines = "\n".join(f"  {name:<{width}}  {words}" for name, words in findings.items())
        tables = [table.to_string() for table in self._tables()]
        return "\n\n".join(
            ["\n".join(self.header), f"{self._title}\n{lines}", *tables, "\n".join(self.notes)]
        )

    def _repr_html_(self) -> str:
        findings = html_table(self._findings().to_frame(self._title), "left")
        body = findings + "".join(map(html_table, self._tables()))
        return page(self.header, body, self.notes)

    def _findings(self) -> pd.Series:
        return pd.concat([self.effects["where"], self.terms["where"].rename("{}, jointly".format)])

    def _tables(self) -> list[pd.DataFrame]:
        effects = pd.concat([self.effects, self.terms.rename("{}, jointly".format)])[self.effects.columns]
        tables = [effects.drop(columns="where"), self.variation]
        if self.channels is not None and len(self.channels) > _SHOWN_CHANNELS:
            tables.pop()
        elif self.channels is not None:
            tables.insert(1, self.channels.rename(columns="p({})".format).rename_axis(None))
        return [table.apply(self._written) for table in tables if len(table)]

    def _written(self, column: pd.Series) -> pd.Series:
        def write(value: float) -> str:
            if column.name == "p_value" or str(column.name).startswith("p("):
                return f"{value:.2g}" if value else f"<{1 / self._draws:.2g}"
            return "-" if np.isnan(value) else _FORMATS.get(str(column.name), "{:.3g}").format(value)

        return column.map(write)


def html_table(table: pd.DataFrame, side: str = "right") -> str:
    """Write a table of text, styled inline so that it looks the same in and out of a notebook."""

    def row(name: object, cells: Iterable[object], tag: str) -> str:
        first = f'<th style="padding:2px 10px 2px 0;text-align:left">{html.escape(str(name))}</th>'
        opening = f'<{tag} style="padding:2px 10px;text-align:{side}">'
        return f"<tr>{first}{''.join(f'{opening}{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(name, cells, "td") for name, cells in table.iterrows())
    head = f'<thead style="border-bottom:1px solid #999">{row("", table.columns, "th")}</thead>'
    return f'<table style="border-collapse:collapse;margin:0 0 1em">{head}<tbody>{body}</tbody></table>'


def page(header: tuple[str, ...], body: str, notes: tuple[str, ...]) -> str:
    """Wrap HTML between lines of plain text. The classes stop a notebook reading $ as mathematics."""
    top, bottom = ("<br>".join(map(html.escape, lines)) for lines in (header, notes))
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{top}</p>{body}<p>{bottom}</p></div>'


def summarise(backend: Backend, level: float) -> Summary:
    rows, known, fixed, run = {}, {}, backend.fixed, backend.settings
    singles = []
    for i in range(len(backend.effect_names)):
        known[i] = evidence_for(curve := backend.effect(i), backend.unshrunken_effect(i))
        singles.append(joint_test(curve.label, [known[i]], level))
        rows[curve.label] = _effect_row(curve, singles[-1])
        rows[curve.label] |= convergence_at(backend.effect(i, True), _CHECKED_POINTS)
    table = pd.DataFrame.from_dict(rows, orient="index")
    several = {term: span for term, span in fixed.terms.items() if len(span) > 1}
    tests = [joint_test(term, evidence_of(backend, span, known), level) for term, span in several.items()]
    places = {term: taken_at(fixed, span) for term, span in fixed.terms.items()}
    conditions = "".join(f" {term} is taken at {place}." for term, place in places.items() if place)
    notes = [
        f"share_nonzero is the share of the grid in those regions. p_value is for all of it.{conditions}"
    ]
    try:
        variances = backend.variation()
    except MissingCodeError as error:
        variances = pd.Series(dtype=float)
        notes.append(f"The variances are left out. {error}")
    axes, total = ", ".join(backend.domain.of_channel().names), variances.sum()
    by_channel = {own.term: own.channels["p_value"] for own in (*singles, *tests) if own.channels is not None}
    if by_channel:
        notes[0] += " min and max are over all channels, and each channel's p allows for all the others."
    if by_channel and len(variances):
        total = variances.groupby(level=0).transform("sum").to_numpy()
        variances.index = pd.Index([f"{source} in {channel}" for channel, source in variances.index])
    return Summary(
        (
            *backend.headline(),
            f"{run.chains} chain{'s' * (run.chains > 1)} of {run.draws} draws, seed {run.seed}",
        ),
        table[["min", "max", "share_nonzero", "p_value", "rhat", "ess_bulk", "where"]],
        (*notes, *filter(None, [advice(table, backend.effect_names, run)]), *backend.notes()),
        term_table(tests, backend.domain),
        pd.DataFrame({"sd": np.sqrt(variances), "share": variances / total}),
        conditions,
        f"Where each effect differs from zero, at the {100 * level:g}% level ({axes}):",
        run.chains * run.draws,
        pd.DataFrame(by_channel) if by_channel else None,
    )


def _effect_row(curve: PosteriorCurve, test: TermTest) -> dict[str, Any]:
    """The range of the posterior mean, and where the test of this one effect finds that it is not zero."""
    mean, (signs, how), domain = curve.mean(), signs_found(test), stream_of(curve).domain
    findings, varies = [], stream_of(curve).varies
    for sign, word in ((1, "positive"), (-1, "negative")):
        if (signs == sign)[varies].all() and varies.any():
            findings.append(f"{word} everywhere{'' if varies[domain.inside].all() else ' that it varies'}")
        elif (signs == sign).any():
            findings.append(
                f"{word} at {in_words(domain, region_table(domain, signs == sign, np.abs(mean), {}))}"
            )
    return {
        "min": np.nanmin(mean),
        "max": np.nanmax(mean),
        "share_nonzero": np.count_nonzero(signs) / domain.inside.sum(),
        "p_value": test.p_value,
        "where": ("; ".join(findings) or _NOTHING) + how,
    }


def term_table(tests: list[TermTest], domain: Domain) -> pd.DataFrame:
    rows = [
        (
            test.regions["points"].sum() / domain.inside.sum(),
            test.p_value,
            (f"not zero at {in_words(domain, test.regions)}" if test.nonzero else _NOTHING)
            + signs_found(test)[1],
        )
        for test in tests
    ]
    table = pd.DataFrame(
        rows, index=[test.term for test in tests], columns=["share_nonzero", "p_value", "where"]
    )
    return table.astype({"share_nonzero": float, "p_value": float})
