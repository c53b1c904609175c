"""Text to syntax tree, with R's operator precedence.

The tree has only the node types below, so they are the whole list of allowed
syntax. Formula text never reaches Python's ``eval``.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .errors import InputError, error_at

MAX_LENGTH = 20_000
MAX_NESTING = 40

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<package>(?:splines|stats|base)::(?=[^\W\d]))
    |(?P<name>(?:[^\W\d]|\.)[\w.]*)
    |(?P<quoted>`[^`]+`)
    |(?P<string>'[^']*'|"[^"]*")
    |(?P<symbol>%in%|\*\*|\|\||[<>=!]=|[-+*/:^~|&()\[\],=<>!])""",
    re.VERBOSE,
)
_PRECEDENCE = {
    "~": 1,
    **dict.fromkeys(["|", "||"], 2),
    "&": 3,
    **dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], 5),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/", 7),
    "%in%": 8,
    ":": 9,
    **dict.fromkeys(["^", "**"], 11),
}
_PREFIX_PRECEDENCE = {"!": 4, "-": 10, "+": 10}
_CONSTANTS = {"TRUE": True, "True": True, "FALSE": False, "False": False}


@dataclass(frozen=True)
class Node:
    start: int
    end: int


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Literal(Node):
    value: float | str | bool


@dataclass(frozen=True)
class Parenthesised(Node):
    inner: Node


@dataclass(frozen=True)
class Prefix(Node):
    operator: str
    operand: Node


@dataclass(frozen=True)
class Operation(Node):
    """Operands joined by operators of one precedence, kept flat so long sums stay shallow."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...]


@dataclass(frozen=True)
class _Token(Node):
    kind: str
    text: str


def parse(text: str) -> Node:
    """Return the syntax tree of ``text``."""
    if not isinstance(text, str):
        raise InputError(f"A formula is text such as 'y ~ x + (1|g)', not {type(text).__name__}.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = _Parser(text)
    tree = parser.expression(0)
    parser.expect("")
    return tree


def spell(node: Node) -> str:
    """Write a node out with patsy's spacing, which makes it the name of a column."""
    match node:
        case Name(name=name):
            return name
        case Literal(value=value):
            return repr(value)
        case Parenthesised(inner=inner):
            return f"({spell(inner)})"
        case Prefix(operator=operator, operand=operand):
            return operator + spell(operand)
        case Operation(operators=operators, operands=operands):
            gaps = ["", *(op if op in ("^", ":") else f" {op} " for op in operators)]
            return "".join(gap + spell(part) for gap, part in zip(gaps, operands, strict=True))
    assert isinstance(node, Call)
    parts = [*map(spell, node.arguments), *(f"{key}={spell(value)}" for key, value in node.keywords)]
    inside = ", ".join(parts)
    return f"[{inside}]" if node.function == "[" else f"{node.function}({inside})"


def quoted_name(node: Node) -> Node:
    """Read patsy's ``Q("odd name")`` as the name it quotes."""
    match node:
        case Call(function="Q", arguments=(Literal(value=str(name)),), keywords=()):
            return Name(node.start, node.end, name)
    return node


def without_contrasts(node: Node) -> Node:
    """Return the factor that ``with.contrasts(factor, ...)`` codes, or any other node as it is."""
    match node:
        case Call(function="with.contrasts", arguments=(factor, *_)):
            return factor
    return node


def names_in(node: Node, inside_call: bool = False) -> Iterator[tuple[Name, bool]]:
    """Yield each name in a tree, and whether it is the argument of something."""
    children: tuple[Node, ...] = ()
    match quoted_name(node):
        case Name() as name:
            yield name, inside_call
        case Parenthesised(inner=child) | Prefix(operand=child):
            children = (child,)
        case Operation(operands=operands):
            children = operands
        case Call(arguments=arguments, keywords=keywords):
            children = (*arguments, *(value for _, value in keywords))
    for child in children:
        yield from names_in(child, True)


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        found = _TOKEN.match(text, position)
        if not found:
            problem = (
                "This quote is never closed, or is empty."
                if text[position] in "`'\""
                else f"{text[position]!r} is not allowed in a formula. Put an unusual name in `backticks`."
            )
            raise error_at(problem, text, position, position + 1)
        if found.lastgroup != "package":  # splines::ns is ns
            yield _Token(position, found.end(), str(found.lastgroup), found.group())
        position = found.end()
    yield _Token(position, position + 1, "end", "")


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_tokens(text))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, message: str) -> InputError:
        return error_at(message, self.text, self.next.start, self.next.end)

    def expect(self, symbol: str) -> _Token:
        if self.next.text == symbol:
            return self.take()
        if self.next.text in (")", "]") and not symbol:
            raise self.fail("This bracket closes nothing. Remove it, or add its partner.")
        if self.next.kind == "end":
            raise self.fail(f"A closing {symbol!r} is missing.")
        raise self.fail("An operator such as + is missing here. Put a name with spaces in `backticks`.")

    def expression(self, above: int) -> Node:
        """Parse operators that bind more tightly than ``above``."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.fail(f"The formula nests more than {MAX_NESTING} deep. Write it out flat.")
        left = self.operand()
        while (level := _PRECEDENCE.get(self.next.text, 0)) > above:
            operators = []
            operands = [left]
            while _PRECEDENCE.get(self.next.text) == level:
                operators.append(self.take().text)
                is_power = level == _PRECEDENCE["^"]  # the one operator that groups to the right
                operands.append(self.expression(level - is_power))
            left = Operation(left.start, operands[-1].end, tuple(operators), tuple(operands))
        self.depth -= 1
        return left

    def operand(self) -> Node:
        if self.next.kind in ("end", "symbol") and self.next.text not in ("(", "[", *_PREFIX_PRECEDENCE):
            raise self.fail("A name or a number is missing here.")
        token = self.take()
        start = token.start
        end = token.end
        text = token.text
        if text in _PREFIX_PRECEDENCE:
            operand = self.expression(_PREFIX_PRECEDENCE[text])
            return Prefix(start, operand.end, text, operand)
        if text == "(":
            inner = self.expression(0)
            return Parenthesised(start, self.expect(")").end, inner)
        if text == "[":
            return self.call(token, "]")
        if token.kind == "number":
            return Literal(start, end, int(text) if text.isdigit() and len(text) < 16 else float(text))
        if token.kind == "string":
            return Literal(start, end, text[1:-1])
        if token.kind == "quoted":
            return Name(start, end, text[1:-1])
        if self.next.text == "(":
            self.take()
            return self.call(token, ")")
        return Literal(start, end, _CONSTANTS[text]) if text in _CONSTANTS else Name(start, end, text)

    def call(self, function: _Token, closer: str) -> Call:
        arguments = []
        keywords = []
        while self.next.text != closer:
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                key = self.take().text
                self.take()
                keywords.append((key, self.expression(0)))
            else:
                arguments.append(self.expression(0))
            if self.next.text != ",":
                break
            self.take()
        end = self.expect(closer).end
        return Call(function.start, end, function.text, tuple(arguments), tuple(keywords))
