"""Syntax tree to model terms: R's formula algebra, with lme4's ``(... | ...)``."""

from dataclasses import dataclass

from . import syntax
from .errors import InputError, error_at
from .response import response_name
from .syntax import Call, Literal, Name, Node, Operation, Parenthesised, Prefix

MAX_TERMS = 1_000
MAX_ORDER = 8

#: The spellings of the factors that a term multiplies together.
Term = tuple[str, ...]


@dataclass(frozen=True)
class TermList:
    intercept: bool
    terms: tuple[Term, ...]

    def __str__(self) -> str:
        lead = [] if self.intercept and self.terms else [str(int(self.intercept))]
        return " + ".join([*lead, *(":".join(term) for term in self.terms)])


@dataclass(frozen=True)
class RandomSpec:
    """One ``(effects | group)``, after nesting and ``||`` have been written out.

    ``is_stratum`` marks one that ``Error()`` stands for, which may turn out to be the residual.
    """

    effects: TermList
    group: Term
    is_stratum: bool = False

    def __str__(self) -> str:
        return f"({self.effects}|{':'.join(self.group)})"


@dataclass(frozen=True)
class Formula:
    """A parsed formula. ``factors`` maps each spelling in a term to its expression."""

    text: str
    response: str
    fixed: TermList
    random: tuple[RandomSpec, ...]
    factors: dict[str, Node]
    #: The spellings of its ``offset()`` terms, which are not among the ``fixed``.
    offsets: tuple[str, ...] = ()
    #: The calculation on the left of the ``~``, if there is more than a name.
    left: Node | None = None
    #: The names in a ``cbind()`` on the left, whose spelling is then the ``response``.
    channels: tuple[str, ...] = ()

    @property
    def modelled(self) -> str:
        """The response as it is modelled, such as ``log(y)``."""
        return syntax.spell(self.left) if self.left else self.response

    @property
    def names(self) -> list[str]:
        """Every name on the right of the ``~``."""
        return [name.name for node in self.factors.values() for name, _ in syntax.names_in(node)]


def parse_formula(text: str) -> Formula:
    """Parse ``response ~ terms``. No data are needed and nothing is evaluated."""
    tree = syntax.parse(text)
    expander = _Expander(text)
    if not (isinstance(tree, Operation) and tree.operators == ("~",)):
        raise expander.fail("A formula needs exactly one ~, as in 'y ~ x + (1|g)'.", tree)
    response, right = tree.operands
    left = None
    if channels := _bound_names(response, expander):
        response = Name(response.start, response.end, syntax.spell(response))
    if not isinstance(response, Name):
        left = response
        response = Name(response.start, response.end, response_name(response, text))
    random: list[RandomSpec] = []
    fixed = expander.term_list(right, random)
    offsets = tuple(
        n for n, node in expander.factors.items() if isinstance(node, Call) and node.function == "offset"
    )
    for name in offsets:
        others = [
            *fixed.terms,
            *(term for spec in random for term in (*spec.effects.terms, (*spec.group, ""))),
        ]
        if sum(name in term for term in others) != 1 or (name,) not in fixed.terms:
            raise expander.fail(
                "An offset stands alone, and is added to the fixed effects.", expander.factors[name]
            )
    fixed = TermList(fixed.intercept, tuple(term for term in fixed.terms if term[0] not in offsets))
    if not (fixed.intercept or fixed.terms):
        raise expander.fail("The formula has no fixed effect. Keep the intercept, or add a term.", right)
    return Formula(text, response.name, fixed, tuple(random), expander.factors, offsets, left, channels)


def _bound_names(node: Node, expander: "_Expander") -> tuple[str, ...]:
    if not (isinstance(node, Call) and node.function == "cbind"):
        return ()
    names = tuple(argument.name for argument in node.arguments if isinstance(argument, Name))
    if node.keywords or not 0 < len(set(names)) == len(node.arguments):
        raise expander.fail(
            "cbind() takes the plain name of each channel once, as in cbind(hip, knee). For binomial counts, "
            "name the successes and the failures, or name the successes and give trials=.",
            node,
        )
    return names


def _is_bar(node: Node) -> bool:
    return isinstance(node, Operation) and node.operators[0] in ("|", "||")


def _is_error(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "Error"


def _unwrap(node: Node) -> Node:
    while isinstance(node, Parenthesised):
        node = node.inner
    return node


def _summands(node: Node, added: bool = True) -> list[tuple[bool, Node]]:
    """Split a sum into (is it added, operand)."""
    if isinstance(node, Prefix) and node.operator in "+-":
        return _summands(node.operand, added == (node.operator == "+"))
    if isinstance(node, Parenthesised) and isinstance(node.inner, Literal | Prefix):
        return _summands(node.inner, added)
    if isinstance(node, Operation) and node.operators[0] in "+-":
        signed = zip(("+", *node.operators), node.operands, strict=True)
        return [part for sign, operand in signed for part in _summands(operand, added == (sign == "+"))]
    return [(added, node)]


class _Expander:
    def __init__(self, text: str) -> None:
        self.text = text
        self.factors: dict[str, Node] = {}

    def fail(self, message: str, node: Node) -> InputError:
        return error_at(message, self.text, node.start, node.end)

    def term_list(self, node: Node, random: list[RandomSpec] | None) -> TermList:
        """Expand a sum, appending its random terms to ``random`` where those are allowed."""
        intercept = True
        terms: list[Term] = []
        for added, part in _summands(node):
            if isinstance(part, Literal) and part.value in (0, 1):
                intercept = added == (part.value == 1)
            elif added and random is not None and part is not _unwrap(part) and _is_bar(_unwrap(part)):
                self.add_random(_unwrap(part), random)
            elif added and random is not None and _is_error(part):
                self.add_strata(part, random)
            else:
                terms = self.combine(terms, "+" if added else "-", self.expand(part), part)
        return TermList(intercept, tuple(sorted(terms, key=len)))

    def add_random(self, bar: Node, random: list[RandomSpec]) -> None:
        assert isinstance(bar, Operation)
        if len(bar.operators) > 1:
            raise self.fail("A random term has one bar. Write nested groups as (1|a/b).", bar)
        effects = self.term_list(bar.operands[0], None)
        if not (effects.intercept or effects.terms):
            raise self.fail("This random term has no effect in it. Use (1|g) or (0 + x|g).", bar)
        if len(_summands(_unwrap(bar.operands[1]))) > 1:
            raise self.fail("Give each grouping factor its own term: (1|a) + (1|b).", bar.operands[1])
        parts = [effects]
        if bar.operators == ("||",):
            parts = [TermList(True, ())] * effects.intercept
            parts += [TermList(False, (term,)) for term in effects.terms]
        for group in self.expand(bar.operands[1]):
            for part in parts:
                if any(part == old.effects and set(group) == set(old.group) for old in random):
                    raise self.fail(f"{RandomSpec(part, group)} appears twice. Drop one.", bar)
                if len(random) == MAX_TERMS:
                    raise self.fail(f"There are more than {MAX_TERMS:,} random terms. Drop some.", bar)
                random.append(RandomSpec(part, group))

    def add_strata(self, call: Node, random: list[RandomSpec]) -> None:
        """Append a random intercept for each error stratum of ``Error(id/(A*B))``, as ``aov`` reads it."""
        assert isinstance(call, Call)
        if len(call.arguments) != 1 or call.keywords:
            raise self.fail("Error() takes the subject and its factors, as in Error(id/(A*B)).", call)
        for group in sorted(self.expand(call.arguments[0]), key=len):
            stratum = RandomSpec(TermList(True, ()), group, is_stratum=True)
            if any(stratum.effects == old.effects and set(group) == set(old.group) for old in random):
                raise self.fail(f"{stratum} appears twice, since Error() includes it. Drop one.", call)
            random.append(stratum)

    def expand(self, node: Node) -> list[Term]:
        node = _unwrap(node)
        if _is_error(node):
            raise self.fail("Error() stands alone and is added: y ~ A*B + Error(id/(A*B)).", node)
        if isinstance(node, Name | Call):
            plain = syntax.without_contrasts(node)
            spelling = syntax.spell(plain)
            if plain is not node or spelling not in self.factors:  # a coding holds wherever its factor is
                self.factors[spelling] = node
            return [(spelling,)]
        if _is_bar(node):
            raise self.fail("A random term stands alone in brackets and is added: y ~ x + (1|g).", node)
        if not isinstance(node, Operation):
            raise self.fail("This is not a model term. Put arithmetic inside I(), as in I(2 * x).", node)
        if node.operators[0] in ("^", "**"):
            return self.power(node)
        terms = self.expand(node.operands[0])
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            terms = self.combine(terms, operator, self.expand(operand), node)
        return terms

    def power(self, node: Operation) -> list[Term]:
        base = self.expand(node.operands[0])
        exponent = node.operands[1]
        if not (isinstance(exponent, Literal) and type(exponent.value) is int and exponent.value >= 1):
            raise self.fail("^ takes a whole number, as in (a + b)^2. For a power, write I(x^2).", exponent)
        if len(base) == 1 and base != [(".",)]:
            raise self.fail(f"^ crosses terms, so this does nothing. Write I({syntax.spell(node)}).", node)
        terms = base
        for _ in range(min(exponent.value, MAX_ORDER + 1) - 1):
            terms = self.combine(terms, "*", base, node)
        return terms

    def combine(self, left: list[Term], operator: str, right: list[Term], node: Node) -> list[Term]:
        too_large = f"This expands past the limit of {MAX_TERMS:,} terms of {MAX_ORDER} factors. Drop some."
        if operator == "+":
            terms = left + right
        elif operator == "-":
            removed = set(map(frozenset, right))
            terms = [term for term in left if frozenset(term) not in removed]
        elif operator in (":", "*"):
            if len(left) * len(right) > 20 * MAX_TERMS:
                raise self.fail(too_large, node)
            terms = (left + right) * (operator == "*") + [a + b for a in left for b in right]
        elif operator == "/":
            terms = left + [sum(left, ()) + term for term in right]
        elif operator == "%in%":
            terms = [term + sum(right, ()) for term in left]
        else:
            raise self.fail(f"{operator} does not join terms. Put a calculation inside I().", node)
        unique: dict[frozenset[str], Term] = {}
        for term in terms:
            unique.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        if len(unique) > MAX_TERMS or any(len(term) > MAX_ORDER for term in unique):
            raise self.fail(too_large, node)
        return list(unique.values())
