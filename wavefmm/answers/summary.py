"""A fit in a screenful."""

import html
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..errors import InputError, MissingCodeError
from ..fitters.seam import Fitter
from ..posterior.joint import claims_of
from ..support.audience import audience, by_route
from ..support.words import counted
from .anova import MarginalTest, marginal_table, marginal_tests, term_table
from .curve_collections import stack_frames
from .description import describe
from .diagnostics import advice
from .digest import digest_of
from .findings import finding, findings_text, readable, signed_regions, wrapped
from .hypotheses import taken_at
from .marginal import named_design, only_shrunken, shrunken_note
from .term_words import term_finding, term_in_words, term_regions
from .units import modelled_label

_SHOWN_CHANNELS = 12
#: A model with more effects than this is too slow to test term by term unasked.
MOST_EFFECTS = 48
_MOST_CONDITIONS = 3
_CONDITION = "Each coded effect is taken at the reference level, or the zero, of all that it interacts with."
_GUIDE = (
    "Lowest and highest are the extremes of the estimate. Extent is the share that differs from zero.",
    "The p value tests the whole effect at once.",
)
_CHAIN_GUIDE = " R-hat is near 1 when the chains agree."
_CHANNEL_GUIDE = "Lowest and highest are over all channels. Each channel's p value allows for all the others."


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
        regions: A row for every region of the ``effects`` and ``terms``, of which ``where`` may name only
            the widest. Those of the ``anova`` follow, named as in "diet, on average".
        anova: If factors interact, a row for each term as in `Fit.anova`, which is printed first; else None.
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
    regions: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Stands in for the tables by channel, if they are too long to show.
    _omitted: str = ""
    _has_chains: bool = True
    anova: pd.DataFrame | None = None
    #: The finding of each row of the ``anova``, by the term's name in words and under its title.
    _term_findings: pd.Series | None = None

    def __repr__(self) -> str:
        parts = ["\n".join(self.header)]
        if self._term_findings is not None:
            parts.append(findings_text(str(self._term_findings.name), self._term_findings))
            parts.append(self._term_tests().to_string())
        parts.append(findings_text(self._title, self._coded()["where"]))
        parts += [table.to_string() for table in self._tables()]
        return "\n\n".join([*parts, "\n".join(map(wrapped, self._notes()))])

    def _repr_html_(self) -> str:
        parts = []
        if self._term_findings is not None:
            parts += [html_table(self._term_findings.to_frame(), "left"), html_table(self._term_tests())]
        parts.append(html_table(self._coded()["where"].to_frame(self._title), "left"))
        return page(self.header, "".join([*parts, *map(html_table, self._tables())]), self._notes())

    def _term_tests(self) -> pd.DataFrame:
        assert self.anova is not None and self._term_findings is not None
        return readable(self.anova.drop(columns="where"), self._draws).set_axis(self._term_findings.index)

    def _coded(self) -> pd.DataFrame:
        """A term is printed with one test, so those of the ``anova`` replace the joint ones."""
        return with_terms(self) if self.anova is None else self.effects

    def _notes(self) -> tuple[str, ...]:
        guide, *problems = self.notes
        return (*guide.split("\n"), *filter(None, [self._omitted]), *problems)

    def _tables(self) -> list[pd.DataFrame]:
        tables = [self._coded().drop(columns=["where", *([] if self._has_chains else ["rhat", "ess_bulk"])])]
        if self.channels is not None and not self._omitted:
            tables.append(self.channels.rename(columns="p({})".format).rename_axis(None))
        tables += [] if self._omitted else [self.variation]
        return [readable(table, self._draws) for table in tables if len(table)]


def with_terms(summary: Summary) -> pd.DataFrame:
    """The rows of the effects, and then those of the joint tests."""
    return pd.concat([summary.effects, summary.terms.rename("{}, jointly".format)])[summary.effects.columns]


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


def summarise(fitter: Fitter, level: float, rest: str = "") -> Summary:
    """``rest`` says where to see all regions, if that is not the usual place."""
    digest = digest_of(fitter, level)
    fixed = fitter.fixed
    run = fitter.settings
    rest = rest or by_route("see summary().regions", "see summary(fit)$regions", "add --full to list them")
    rows = dict[str, dict[str, Any]]()
    regions = {}
    for name, effect in digest.effects.items():
        signs, claims = claims_of(effect.test)
        regions[name] = signed_regions(effect.sketch, signs, claims)
        rows[name] = (
            finding(effect.sketch, signs, regions[name], rest)
            | effect.convergence
            | {"p_value": effect.test.p_value}
        )
    for test in digest.terms:
        regions[f"{test.term}, jointly"] = test.regions.drop(columns=["effect", "estimate", "simbas"]).assign(
            sign="not zero"
        )
    marginals = _leading_tests(fitter, level)
    for marginal in marginals:
        regions[f"{marginal.test.term}, on average"] = term_regions(marginal)
    table = pd.DataFrame.from_dict(rows, orient="index")
    places = {term: taken_at(fixed, span) for term, span in fixed.terms.items()}
    conditions = [f"The effect of {term} is taken at {place}." for term, place in places.items() if place]
    if len(conditions) > _MOST_CONDITIONS or (marginals and conditions):
        conditions = [_CONDITION]
    tests = [effect.test for effect in digest.effects.values()] + digest.terms
    by_channel = {test.term: test.channels["p_value"] for test in tests if test.channels is not None}
    of_chains = _CHAIN_GUIDE if fitter.has_chains else ""
    guide = [_GUIDE[0], _GUIDE[1] + of_chains, *([_CHANNEL_GUIDE] if by_channel else []), *conditions]
    if (label := modelled_label(fitter)) and not fitter.linked:
        guide.append(f"Estimates and standard deviations are in the units of the response: {label}.")
    problems = [advice(table, fitter.effect_names, run) if fitter.has_chains else None, *digest.notes]
    if marginals and only_shrunken(fitter):
        problems.append(shrunken_note())
    axes = ", ".join(fitter.domain.of_channel().names)
    at_level = f"at the {100 * level:g}% level ({axes}):"
    model = describe(fitter)
    return Summary(
        (
            model.formula,
            model.data,
            model.in_words,
            f"{counted(run.chains, 'chain')} of {run.draws} draws, seed {run.seed}"
            if fitter.has_chains
            else f"Direct fit with {run.chains * run.draws} independent draws, seed {run.seed}",
        ),
        table[["min", "max", "share_nonzero", "p_value", "rhat", "ess_bulk", "where"]],
        ("\n".join(guide), *filter(None, problems)),
        term_table(digest.terms, fitter.domain, rest),
        _variation(digest.variances),
        "".join(f" {condition}" for condition in conditions),
        f"Where each {'coded ' if marginals else ''}effect differs from zero, {at_level}",
        run.chains * run.draws,
        pd.DataFrame(by_channel) if by_channel else None,
        stack_frames("effect", regions),
        _omission(fitter.domain),
        fitter.has_chains,
        marginal_table(fitter, marginals, rest) if marginals else None,
        _term_findings(fitter, marginals, rest, at_level) if marginals else None,
    )


def _leading_tests(fitter: Fitter, level: float) -> list[MarginalTest]:
    """Where factors interact, a coded effect holds in one cell only, and the reader wants the terms first."""
    design = fitter.design
    if design is None or len(fitter.effect_names) > MOST_EFFECTS:
        return []
    try:
        coded = design.coded_levels()
        is_factorial = any(sum(name in coded for name in term) > 1 for term in design.formula.fixed.terms)
        return marginal_tests(fitter, level) if is_factorial else []
    except (InputError, MissingCodeError):  # the cells cannot be averaged, which anova() explains
        return []


def _term_findings(fitter: Fitter, marginals: list[MarginalTest], rest: str, at_level: str) -> pd.Series:
    return pd.Series(
        [term_finding(fitter, marginal, rest) for marginal in marginals],
        [term_in_words(named_design(fitter), marginal.factors) for marginal in marginals],
        name=f"Each term, averaged over the other factors, {at_level}",
    )


def _variation(variances: pd.Series) -> pd.DataFrame:
    if isinstance(variances.index, pd.MultiIndex):
        shares = variances / variances.groupby(level=0).transform("sum")
        names = [f"{source} in {channel}" for channel, source in variances.index]
        return pd.DataFrame({"sd": np.sqrt(variances), "share": shares}).set_axis(names)
    return pd.DataFrame({"sd": np.sqrt(variances), "share": variances / variances.sum()})


def _omission(domain: Domain) -> str:
    count = len(domain.channels.names) if domain.channels else 0
    if count <= _SHOWN_CHANNELS or audience().full:
        return ""
    return f"For the p values and variances of each of the {count} channels, " + by_route(
        "see summary().channels and summary().variation.",
        "see summary(fit)$channels and summary(fit)$variation.",
        "add --full.",
    )
