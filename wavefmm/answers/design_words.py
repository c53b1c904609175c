"""A model's data and terms as prose, with none of the formula's code."""

from collections.abc import Iterable, Iterator

from wavefmm_formulas import Design, RandomTerm
from wavefmm_formulas.syntax import Call, Name, Node, Operation, spell

from ..data.domain import Domain
from ..support.words import counted, joined

_FUNCTIONS = {
    **dict.fromkeys(["C", "factor", "as.factor", "relevel", "as.character"], "{} (as a factor)"),
    **dict.fromkeys(["bs", "ns", "cr", "cc"], "a spline in {}"),
    **dict.fromkeys(["scale", "standardize"], "standardised {}"),
    **dict.fromkeys(["I", "offset"], "{}"),
    **dict.fromkeys(["log", "log2", "log10"], "the logarithm of {}"),
    "sqrt": "the square root of {}",
    "center": "centred {}",
    "poly": "a polynomial in {}",
    "cut": "{} (in intervals)",
}
_POWERS = {"2": "square", "3": "cube"}


def observations_in_words(count: int, domain: Domain) -> str:
    """Such as "738 curves of 256 points (position 1 to 256)"."""
    grid = domain.of_channel()
    noun = {1: "curve", 2: "image"}.get(len(grid.shape), "volume")
    sizes = f"{' × '.join(f'{size:,}' for size in grid.shape)} points"
    if len(grid.shape) == 1:
        sizes += f" ({grid.names[0]} {grid.span})"
    if domain.channels:
        channels = counted(len(domain.channels.names), "channel")
        return f"{counted(count, 'observation')}, each of {channels} with {sizes}"
    return f"{counted(count, noun)} of {sizes}"


def design_sentences(design: Design, terms: Iterable[RandomTerm], others: Iterable[str] = ()) -> list[str]:
    """``others`` are fixed effects that the design does not hold."""
    formula = design.formula
    effects = ["an intercept"] if formula.fixed.intercept else []
    effects += [*_fixed_terms(design), *others]
    sentences = [f"The response was {_expression(formula.left)}."] if formula.left else []
    sentences.append(
        f"The fixed {'effects were' if len(effects) > 1 else 'effect was'} {joined(effects or ['absent'])}."
    )
    if formula.offsets:
        sentences.append(f"The offset was {joined(_term(design, (name,)) for name in formula.offsets)}.")
    return sentences + _random_sentences(design, list(terms))


def _fixed_terms(design: Design) -> list[str]:
    """A full factorial of three factors or more is named as one, and not interaction by interaction."""
    terms = design.formula.fixed.terms
    crossed = max(terms, key=len, default=())
    inside = [term for term in terms if set(term) <= set(crossed)]
    if len(crossed) < 3 or len(inside) < 2 ** len(crossed) - 1:
        return [_term(design, term) for term in terms]
    listed = [term for term in terms if len(term) == 1 or term not in inside]
    names = joined(factor_in_words(design, name) for name in crossed)
    return [*(_term(design, term) for term in listed), f"all interactions of {names}"]


def _random_sentences(design: Design, terms: list[RandomTerm]) -> list[str]:
    """Groups that have the same random effects share a sentence."""
    groups_with: dict[str, list[RandomTerm]] = {}
    for spec, term in zip(design.formula.random, terms, strict=True):
        parts = ["a random intercept"] if spec.effects.intercept else []
        parts += [f"a random slope for {_term(design, slope)}" for slope in spec.effects.terms]
        effects = joined(parts) + (", which were correlated" if len(parts) > 1 else "")
        groups_with.setdefault(effects, []).append(term)
    sentences = []
    for effects, alike in groups_with.items():
        crossings = [term for term in alike if parent_group(design, term.group, alike)]
        groups = joined(
            f"the {len(term.levels):,} {levels_of(term.group)}"
            for term in alike
            if not any(term is crossing for crossing in crossings)
        )
        also = joined([term.group.replace(":", " × ") for term in crossings] or [""])
        sentences.append(f"Each of {groups} had {effects}{also and f', as did each cell of {also}'}.")
    return sentences


def parent_group(design: Design, group: str, terms: Iterable[RandomTerm]) -> RandomTerm | None:
    """Return the term of the subjects, if a group crosses them with fixed factors, as "id:A" does."""
    fixed = fixed_names(design)
    subjects = ":".join(part for part in group.split(":") if part not in fixed)
    return next((term for term in terms if term.group == subjects != group), None)


def factor_in_words(design: Design, name: str) -> str:
    """Return one of the formula's factors as prose, such as "time" for ``factor(time)``."""
    words = _expression(design.formula.factors[name])
    words = words.removesuffix(" (as a factor)").removesuffix(" (in intervals)")
    # Two functions of one column, or a comparison and its levels, can only be told apart as they were typed.
    return name if words.startswith("a function of") else words


def fixed_names(design: Design) -> list[str]:
    """The names in the fixed effects. They are known even if a function of the user's own is not at hand."""
    factors = (design.formula.factors[name] for term in design.formula.fixed.terms for name in term)
    return list(_names(tuple(factors)))


def levels_of(group: str) -> str:
    return f"combinations of {joined(group.split(':'))}" if ":" in group else f"levels of {group}"


def _term(design: Design, term: tuple[str, ...]) -> str:
    parts = [_expression(design.formula.factors[name]) for name in term]
    return parts[0] if len(parts) == 1 else f"the interaction of {joined(parts)}"


def _expression(node: Node) -> str:
    if isinstance(node, Name):
        return node.name
    if (
        isinstance(node, Call)
        and node.arguments
        and (words := _FUNCTIONS.get(node.function.removeprefix("np.")))
    ):
        return words.format(_expression(node.arguments[0]))
    is_power = isinstance(node, Operation) and node.operators in (("^",), ("**",))
    if isinstance(node, Operation) and is_power and (power := _POWERS.get(spell(node.operands[1]))):
        return f"the {power} of {_expression(node.operands[0])}"
    return f"a function of {joined(list(dict.fromkeys(_names(node))) or ['the data'])}"


def _names(node: object) -> Iterator[str]:
    if isinstance(node, Name):
        yield node.name
    elif isinstance(node, Node | tuple):
        for part in node if isinstance(node, tuple) else vars(node).values():
            yield from _names(part)
