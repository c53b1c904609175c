"""The options that ask a saved fit for its means, pairs or tests of terms."""

from argparse import ArgumentParser, Namespace
from typing import Any


def add_comparisons(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("comparisons, in the place of the effects")
    add = group.add_mutually_exclusive_group().add_argument
    add("--anova", action="store_true", help="test each term, averaged over the other factors")
    add("--means", nargs="+", metavar="COLUMN", help="the mean of each level, under one joint band")
    add("--pairs", nargs="+", metavar="COLUMN", help="all their differences, under one joint band")
    group.add_argument("--by", nargs="+", metavar="COLUMN", help="within each level of these")
    group.add_argument("--reference", metavar="LEVEL", help="with --pairs: each other level against this one")
    group.add_argument("--scale", choices=["link", "response"], help="response: undo a link or a logarithm")
    group.add_argument(
        "--at", nargs="+", action="extend", metavar="COLUMN=VALUE", help="as in age=50, or time=0 time=12"
    )


def asks_for_comparisons(arguments: Namespace) -> bool:
    from ..errors import InputError

    if (arguments.by or arguments.at or arguments.scale) and not (arguments.means or arguments.pairs):
        raise InputError("--scale, --by and --at go with --means or --pairs. Add one, or leave them out.")
    if arguments.reference is not None and not arguments.pairs:
        raise InputError("--reference goes with --pairs. Add that, or leave it out.")
    return bool(arguments.anova or arguments.means or arguments.pairs)


def family_of(fit: Any, arguments: Namespace) -> Any:
    options = {"at": _values(fit, arguments.at or []), "scale": arguments.scale or "link"}
    if arguments.means:
        return fit.means(arguments.means, arguments.by, **options)
    return fit.pairs(arguments.pairs, arguments.by, reference=arguments.reference, **options)


def in_text(fit: Any, arguments: Namespace) -> str:
    from ..answers.family import family_title
    from ..answers.findings import comparisons_text

    level = arguments.level
    draws = fit.settings.chains * fit.settings.draws
    if arguments.anova:
        table = fit.anova(level)
        title = "Each term, averaged over the other factors and at the means of the numbers"
    else:
        table = (family := family_of(fit, arguments)).summary(level)
        title = family_title(family, level)
    return (
        comparisons_text(f"{title}:", table, draws)
        if len(table)
        else "The model has no term but the intercept."
    )


def _values(fit: Any, words: list[str]) -> dict[str, Any]:
    """A value is a level if the column has one that is written so; otherwise a number, or else text."""
    from ..answers.fit import fitter_of
    from ..answers.marginal import named_design
    from ..errors import InputError

    levels = named_design(fitter_of(fit)).factor_levels()
    found = dict[str, list[Any]]()
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"--at takes a column and its value, as in age=50, not {word!r}.")
        known = {str(level): value for level, value in levels.get(name, {}).items()}
        try:
            value = known[text] if text in known else float(text)
        except ValueError:
            value = text
        found.setdefault(name, []).append(value)
    return {name: choices if len(choices) > 1 else choices[0] for name, choices in found.items()}
