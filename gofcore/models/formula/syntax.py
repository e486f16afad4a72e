"""A formula's text as a tree, by R's grammar. A formula is data: no part of it is ever run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from gofcore.core.errors import InputError
from gofcore.core.formatting import clipped
from gofcore.core.limits import MAX_FORMULA_CHAIN, MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING
from gofcore.ingest.parsing.spellings import normalise

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# How tightly each operator binds, as in R.
_BINARY = {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINARY |= {"%in%": 7, "%%": 7, "%/%": 7, ":": 8, "**": 10}
_UNARY = {"!": 3, "-": 9, "+": 9}
_TIGHTEST = 11
_CONSTANTS = {"pi": "pi", "Inf": "Inf", "T": "True", "F": "False"}
_TERM_SIGNS = ("+", "-", "*", "/", ":", "**", "%in%")
_TOKEN = re.compile(
    r"""\s*(?:`(?P<quoted>(?:[^`]|``)+)`|(?P<label>"[^"]*"|'[^']*')"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?(?![\w.])"
    r"|(?:(?:base|stats|splines|survival)::)(?P<function>[\w.]+)"
    r"|(?P<sign>\*\*|[<>=!]=|%in%|%/?%|[-+*/:^(),<>=\[\]&|!])"
    r"|(?P<name>[^\x00-\x2d/:-@\[-^`{-\x7f\s]+))"
)


class FormulaError(Exception):
    """Why a formula cannot be used, with a hint. `refusal` adds which formula it is."""


class UnknownNameError(FormulaError):
    def __init__(self, name: str, columns: Sequence[str]) -> None:
        super().__init__(
            f"{clipped(name)!r} is not among the sample's covariates "
            f"({clipped(', '.join(columns), 200) or 'none'}). List it under `covariates`; put "
            "a name with spaces or signs in backticks, and a label in quotes."
        )
        self.name = name


def refusal(formula: str, reason: object) -> InputError:
    return InputError(
        f"The formula {clipped(formula)!r} cannot be used: {clipped(str(reason), 600)}"
    )


def quoted(column: str) -> str:
    """A column's name as a formula must spell it. A backtick within backticks is doubled."""
    return column if re.fullmatch(r"[^\W\d][\w.]*", column) else f"`{column.replace('`', '``')}`"


@dataclass(frozen=True)
class Expression:
    """`kind` is column, number, label, dot, list, call, keyword, unary or binary. `word` is the
    name, the value or the operator, and `parts` are the arguments. A constant such as pi may have a
    `namesake`: a covariate that is spelt so, but for its letter case."""

    kind: str
    word: str = ""
    parts: tuple["Expression", ...] = ()
    bracketed: bool = field(default=False, compare=False)
    namesake: str = field(default="", compare=False)

    @cached_property
    def depth(self) -> int:
        return 1 + max((part.depth for part in self.parts), default=0)

    def walk(self) -> Iterator["Expression"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.word for each in self.walk() if each.kind == "column"))

    def with_namesakes(self) -> "Expression":
        if self.namesake:
            return Expression("column", self.namesake, bracketed=self.bracketed)
        return replace(self, parts=tuple(part.with_namesakes() for part in self.parts))

    @property
    def _binding(self) -> int:
        return {"binary": _BINARY, "unary": _UNARY}.get(self.kind, {}).get(self.word, _TIGHTEST)

    def text(self, backticks: bool = False, least_binding: int = 0) -> str:
        """One spelling for all that mean the same. With `backticks`, it can be read again."""
        word, binding = self.word, self._binding
        if self.kind == "binary":
            left = self.parts[0].text(backticks, binding + (word in ("**", *COMPARISONS)))
            text = f"{left} {word} {self.parts[1].text(backticks, binding + (word != '**'))}"
        elif self.kind == "unary":
            text = word + self.parts[0].text(backticks, binding)
        else:
            inner = ", ".join([part.text(backticks) for part in self.parts])
            text = {
                "column": quoted(word) if backticks else word,
                "label": f"'{word}'" if '"' in word else f'"{word}"',
                "list": f"[{inner}]",
                "call": f"{word}({inner})",
                "keyword": f"{word}={inner}",
            }.get(self.kind, word)
        return f"({text})" if binding < least_binding else text

    def __str__(self) -> str:
        """As a message shows it."""
        return clipped(self.text(backticks=True).replace(" ** ", "^"))


def tokens(formula: str) -> Iterator[tuple[str, str]]:
    """The kind and the text of each."""
    formula, at = formula.strip().removeprefix("~").strip(), 0
    while at < len(formula):
        if not (token := _TOKEN.match(formula, at)):
            letter = formula[at:].lstrip()[0]
            if letter == "~":
                raise FormulaError("give only the side after the ~.")
            if letter == "$":
                raise FormulaError("'$' is not allowed. Name the covariate alone, as in age.")
            problem = "is never closed" if letter in "`'\"" else "is not allowed"
            raise FormulaError(f"{letter!r} {problem}.")
        kind, at = str(token.lastgroup), token.end()
        if kind == "quoted":
            yield kind, token[kind].replace("``", "`")
        elif kind == "function":
            yield "name", token[kind]
        elif formula.startswith("::", at):
            raise FormulaError(f"leave out {clipped(token[kind])}::, and name the function alone.")
        else:
            yield kind, "**" if (kind, token[kind]) == ("sign", "^") else token[kind]


def matching_columns(name: str, columns: Sequence[str]) -> list[str]:
    """Those spelt most nearly so: a name finds its column as loosely as in reading."""
    for form in (str, str.lower, normalise):
        if matches := [column for column in columns if form(column) == form(name)]:
            break
    return matches


class _Parser:
    def __init__(self, formula: str, columns: Sequence[str]) -> None:
        self.columns, self.nesting = columns, 0
        self.ahead = [("end", ""), *reversed(list(tokens(formula)))]

    def accept(self, sign: str) -> bool:
        if found := self.ahead[-1] == ("sign", sign):
            self.ahead.pop()
        return found

    def unexpected(self, wanted: str) -> FormulaError:
        kind, word = self.ahead[-1]
        where = "at its end" if kind == "end" else f"before {clipped(word)!r}"
        hint = " Compare with ==." if word == "=" else ""
        return FormulaError(f"{wanted} is missing {where}.{hint}")

    def expression(self, least_binding: int = 0) -> Expression:
        self.nesting += 1
        if self.nesting > MAX_FORMULA_NESTING:
            raise FormulaError(f"it is nested deeper than the limit of {MAX_FORMULA_NESTING}.")
        left = self.operand()
        while self.ahead[-1][0] == "sign" and _BINARY.get(self.ahead[-1][1], -1) >= least_binding:
            sign = self.ahead.pop()[1]
            if (
                sign in COMPARISONS
                and left.word in COMPARISONS
                and left.parts
                and not left.bracketed
            ):
                raise FormulaError("join two comparisons with &, as in I(1 < x & x < 5).")
            right = self.expression(_BINARY[sign] + (sign != "**"))
            left = Expression("binary", sign, (left, right))
            if left.depth > MAX_FORMULA_CHAIN:
                raise FormulaError(
                    f"it has more operations in a row than the limit of {MAX_FORMULA_CHAIN}."
                )
        self.nesting -= 1
        return left

    def operand(self) -> Expression:
        if self.accept("("):
            inner = self.expression()
            if not self.accept(")"):
                raise self.unexpected("a ')'")
            return replace(inner, bracketed=True)
        if self.accept("["):
            return Expression("list", "", self.arguments("]"))
        kind, word = self.ahead[-1]
        if kind == "end" or (kind == "sign" and word not in _UNARY):
            raise self.unexpected("a term or a value")
        self.ahead.pop()
        if kind == "sign":
            return Expression("unary", word, (self.expression(_UNARY[word]),))
        if kind == "number":
            return Expression("number", word if word.isdigit() else repr(float(word)))
        if kind == "label":
            return Expression("label", word[1:-1])
        if kind == "name" and self.accept("("):
            return Expression("call", word, self.arguments(")"))
        return self.named(word, is_bare=kind == "name")

    def arguments(self, closing: str) -> tuple[Expression, ...]:
        found: list[Expression] = []
        while not self.accept(closing):
            if found and not self.accept(","):
                raise self.unexpected(f"a {closing!r}")
            if self.ahead[-1][0] == "name" and self.ahead[-2] == ("sign", "="):
                (_, name), _ = self.ahead.pop(), self.ahead.pop()
                found.append(Expression("keyword", name, (self.expression(),)))
            else:
                found.append(self.expression())
        return tuple(found)

    def named(self, name: str, is_bare: bool) -> Expression:
        matches = matching_columns(name, self.columns)
        column = matches[0] if len(matches) == 1 else ""
        is_constant = name in _CONSTANTS or name.title() in ("True", "False")
        if is_bare and is_constant and name != column:
            return Expression("number", _CONSTANTS.get(name, name.title()), namesake=column)
        if matches == [column]:
            return Expression("column", column)
        if is_bare and name == ".":
            return Expression("dot", ".")
        if matches:
            listed = clipped(" or ".join(map(quoted, matches)), 200)
            raise FormulaError(f"{clipped(name)!r} may be {listed}. Spell it as one of them.")
        raise UnknownNameError(name, self.columns)


def _with_terms_of_namesakes(node: Expression) -> Expression:
    """A term needs a covariate, so pi alone, or log(pi), can only mean the covariate PI."""
    if node.kind in ("binary", "unary") and node.word in _TERM_SIGNS:
        return replace(node, parts=tuple(map(_with_terms_of_namesakes, node.parts)))
    is_list = node.kind == "list" or (node.kind, node.word) == ("call", "c")
    if node.covariates or is_list or not any(each.namesake for each in node.walk()):
        return node
    if node.kind == "call" and (first := node.parts[0].with_namesakes()).covariates:
        return replace(node, parts=(first, *node.parts[1:]))  # the others are its settings
    return node.with_namesakes()


def parse(formula: str, columns: Sequence[str], prefer_columns: bool = False) -> Expression:
    """With `prefer_columns`, a constant always gives way to its namesake, as in release 0.3.0."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise FormulaError(f"it is longer than the limit of {MAX_FORMULA_LENGTH:,} characters.")
    parser = _Parser(formula, columns)
    tree = parser.expression()
    if parser.ahead[-1][0] != "end":
        raise parser.unexpected("a '('" if parser.accept(")") else "a sign such as +")
    return tree.with_namesakes() if prefer_columns else _with_terms_of_namesakes(tree)
