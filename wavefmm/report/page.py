"""Put the sections together, and write the page."""

from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from ..answers.digest import digest_of, draw_values
from ..answers.fit import Fit
from ..errors import InputError, MissingCodeError, require_fraction, require_number
from ..posterior.curve import USUAL_FDR
from ..run.threads import answering_bar
from ..support.atomic import replacing, writable
from ..support.limits import TooLargeError
from . import methods, sections
from .data import data
from .outliers import outliers
from .parts import Section, alert
from .results import Results
from .terms import findings

_SECTIONS = {
    "Model": methods.model,
    "Findings": findings,
    "Coded effects": sections.effects,
    "Data and fit": data,
    "Variation": sections.variation,
    "Outliers": outliers,
    "Diagnostics": sections.diagnostics,
    "Methods": methods.methods,
    "Reproduction": methods.reproduction,
}


def check_rule(level: float, delta: float | None, fdr: float | None) -> None:
    """Check what regions are judged by, before any long work."""
    require_fraction("level", level)
    if delta is not None and require_number("delta", delta) <= 0:
        raise InputError(f"delta= is the smallest effect that matters, so it is above 0, not {delta!r}.")
    if fdr is not None and require_fraction("fdr", fdr) and delta is None:
        raise InputError("fdr= needs delta=, the smallest effect that matters. Give both, or neither.")


def write_report(
    fit: Fit, path: Any, title: str | None, level: float, delta: float | None, fdr: float | None
) -> Path:
    target = writable(path)
    check_rule(level, delta, fdr)
    results = Results(fit, level, delta, USUAL_FDR if fdr is None and delta is not None else fdr)
    with suppress(MissingCodeError, TooLargeError):  # the sections say so themselves
        digest_of(results.fitter, level)  # first, as it has a bar of its own
    made = [Section(name) for name in _SECTIONS]
    with answering_bar("Reporting", len(made), draw_values(results.fitter)) as bar:
        for section in made:
            try:
                for part in _SECTIONS[section.title](results):
                    section.parts.append(part)
            except (MissingCodeError, TooLargeError) as error:
                section.parts.append(alert(f"The rest of this section is left out. {error}"))
            bar.update()
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = template.render(title=title or fit.description.formula, sections=[s for s in made if s.parts])
    with replacing(target) as file:
        file.write(page.encode("utf-8", "xmlcharrefreplace"))
    return target
