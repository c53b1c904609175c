"""The sections of the page that come from the draws."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from wavefmm_formulas.columns import as_variable

from ..errors import ConvergenceWarning
from ..plots.channels import panels_for
from ..posterior.positions import written
from ..results.base import Fit, backend_of
from ..results.diagnostics import advice
from ..results.summary import Summary
from .parts import Picture, Table, Text, alert, picture, table

Parts = Iterator[Text | Picture | Table]

_PANELS_A_PICTURE, _MOST_EFFECTS, _MOST_TRACES = 12, 48, 6
_MOST_FACTORS, _MOST_LEVELS = 2, 7
_CHECKED_POINTS = 256
_PERCENT, _WHOLE = "{:.0%}".format, "{:,.0f}".format


@dataclass(frozen=True)
class Results:
    """A fit, and how to judge it. Each method yields the parts of one section."""

    fit: Fit
    level: float
    delta: float | None
    fdr: float | None

    @cached_property
    def summary(self) -> Summary:
        return self.fit.summary(self.level)

    @cached_property
    def convergence(self) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the page says so itself
            return self.fit.diagnostics(_CHECKED_POINTS)

    @property
    def _axes(self) -> int:
        return len(backend_of(self.fit).domain.of_channel().shape)

    def findings(self) -> Parts:
        summary, draws = self.summary, self.fit.settings.chains * self.fit.settings.draws
        yield from map(alert, summary.notes[1:])
        terms = summary.terms.rename("{}, jointly".format)
        axes = backend_of(self.fit).domain.of_channel().names
        names = {
            "where": f"where it differs from zero ({', '.join(axes)})",
            "share_nonzero": "share",
            "p_value": "p",
            "min": "lowest",
            "max": "highest",
        }
        frame = pd.concat([summary.effects, terms])[list(names)].rename(columns=names)
        yield table(
            frame.reset_index(names="effect"),
            "p is for the whole curve, at single points and over windows of several widths. An effect that "
            f"passes that test differs from zero where its {100 * self.level:g}% simultaneous band leaves "
            "out zero, or else as noted; share is how much of the grid that is. Lowest and highest are the "
            f"extremes of the posterior mean.{summary.conditions}",
            share=_PERCENT,
            p=lambda value: f"{value:.2g}" if value else f"<{1 / draws:.2g}",
        )
        if summary.channels is not None:
            each = summary.channels.rename(columns="p({})".format)
            yield table(
                each.reset_index(),
                "The p value of each effect and term in each channel, allowing for all the channels.",
                f"Channels ({len(each):,})" if len(each) > _PANELS_A_PICTURE else "",
                **dict.fromkeys(each.columns, lambda value: f"{value:.2g}" if value else f"<{1 / draws:.2g}"),
            )

    def effects(self) -> Parts:
        fit, names = self.fit, self.fit.effect_names
        caption = "Posterior means, within pointwise intervals and simultaneous bands. Regions are shaded."
        if self._axes > 1:
            caption = f"Posterior means{', in the middle slice' * (self._axes > 2)}. Regions are outlined."
        step = _PANELS_A_PICTURE
        if fit.channels:
            each = panels_for(backend_of(fit).domain)
            step = max(1, step // each) if each > 1 else 2
            if each < len(fit.channels):
                caption = "Posterior means, with a row for each channel. Regions are outlined."
            caption += " Each effect's band holds over all its channels at once."
        for first in range(0, min(len(names), _MOST_EFFECTS), step):
            shown = names[first : first + step]
            yield picture(partial(fit.plot, shown, None, self.level, self.delta, self.fdr), caption)
        if len(names) > _MOST_EFFECTS:
            yield Text(
                f"These are the first {_MOST_EFFECTS} effects of {len(names)}. fit.plot() draws any other."
            )
        regions = fit.regions(self.delta, self.fdr, self.level)
        rule = "the simultaneous band leaves out zero"
        if self.delta is not None:
            rule = f"an effect is larger than {self.delta:g}, at a false discovery rate of {self.fdr:g}"
        if len(regions):
            places = {name: written for name in regions.columns if name.startswith(("start", "end", "peak"))}
            yield table(regions, f"Where {rule}.", f"Regions ({len(regions):,})", **places)
        else:
            yield Text(f"There is no region in which {rule}.")
        for factor in self._factors():
            caption = (
                f"The mean for each level of {factor}, with other factors averaged and numbers at their mean."
            )
            yield picture(partial(fit.plot_means, factor, level=self.level), caption)
        for name, caption in backend_of(fit).own_plots(bool(self._factors())).items():
            yield picture(partial(getattr(fit, name), level=self.level), caption)

    def _factors(self) -> list[str]:
        design = backend_of(self.fit).design
        if design is None:
            return []
        named = {name for term in design.formula.fixed.terms for name in term}
        variables = {name: as_variable(column) for name, column in design.table.items() if name in named}
        factors = [
            n
            for n, v in variables.items()
            if isinstance(v, pd.Categorical) and len(v.categories) <= _MOST_LEVELS
        ]
        return factors[:_MOST_FACTORS]

    def variation(self) -> Parts:
        if not backend_of(self.fit).variances():
            yield Text("The model has no random term, and no variance of its own for the residuals.")
            return
        yield picture(partial(self.fit.plot_variance, level=self.level), "The variance of each source.")
        frame = self.summary.variation.reset_index(names="source")
        fold = "By channel" if len(self.fit.channels) > _PANELS_A_PICTURE else ""
        yield table(
            frame,
            "Standard deviations and shares of the variance, over the whole grid.",
            fold,
            share=_PERCENT,
        )
        if len(found := self.fit.correlation_parameters(self.level)):
            yield table(found.iloc[:, :5].reset_index(), "The correlation between curves, or between levels.")

    def diagnostics(self) -> Parts:
        fit, frame = self.fit, self.convergence
        problem = advice(frame, fit.effect_names, fit.settings)
        yield (
            alert(problem)
            if problem
            else Text("The chains agree, and each effect has enough effective draws.")
        )
        names = {"rhat": "R-hat", "ess_bulk": "bulk ESS", "ess_tail": "tail ESS"}
        yield table(
            frame[list(names)].rename(columns=names).reset_index(names="quantity"),
            f"The worst of up to {_CHECKED_POINTS} evenly spaced points. R-hat should be near 1; ESS is the "
            "effective number of draws.",
            **{"R-hat": "{:.3f}".format, "bulk ESS": _WHOLE, "tail ESS": _WHOLE},
        )
        worst = frame["rhat"].iloc[: len(fit.effect_names)].fillna(0).nlargest(_MOST_TRACES).index.tolist()
        yield picture(
            partial(fit.plot_trace, worst),
            "The chains of the effects with the highest R-hat, each where the effect is largest.",
        )

    def outliers(self) -> Parts:
        for term in ["residual", *self.fit.description.groups]:
            scores = self.fit.outliers(term, self.level)
            flagged = scores[scores["flagged"]].drop(columns="flagged").sort_values("score", ascending=False)
            if term != "residual":
                what = f"levels of {term} are flagged for their random effects."
            elif backend_of(self.fit).rows_are_curves:
                what = (
                    "curves are flagged for their residuals. Curves count from 0, in the order of the data."
                )
            else:
                what = "subjects are flagged for their residuals."
            yield Text(f"{len(flagged):,} of {len(scores):,} {what}")
            caption = f"{self.fit.description.outlier_rule} None was left out."
            yield picture(partial(self.fit.plot_outliers, term), caption)
            if len(flagged):
                flagged.insert(0, str(flagged.index.name), flagged.index.map(str), allow_duplicates=True)
                yield table(flagged, "", f"Flagged ({len(flagged):,})")
