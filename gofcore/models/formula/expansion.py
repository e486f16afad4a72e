"""From a formula's tree to its terms, by R's rules. What R would drop in silence is refused."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gofcore.core.limits import MAX_COEFFICIENTS, MAX_POWER
from gofcore.models.formula.syntax import COMPARISONS, Expression, FormulaError, parse

# The variables that a term multiplies.
Product = tuple[Expression, ...]
# Calls that stand as a term of their own, and get no coefficient.
SPECIALS = ("offset", "strata")
VARYING = "varying"  # a term of its own too, with a coefficient for each period
# Far above what any formula within the limit of coefficients needs, and still quick.
_MOST_CROSSINGS = 50_000
_INTERCEPT = "the intercept is always included; hold it with `fixed`. Arithmetic goes in I()."


class Expanded(NamedTuple):
    """Single variables come first, then pairs, and so on."""

    terms: list[Product]
    specials: list[Expression]


def is_special(variable: Expression) -> bool:
    return variable.kind == "call" and variable.word in SPECIALS


# While terms are crossed, a variable is its place in a list, which is quicker to compare.
_Terms = list[tuple[int, ...]]


def _distinct(terms: Iterable[tuple[int, ...]]) -> _Terms:
    found: dict[frozenset[int], tuple[int, ...]] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return list(found.values())


class _TermAlgebra:
    def __init__(self, columns: Sequence[str]) -> None:
        self.columns, self.crossings = columns, 0
        self.places: dict[Expression, int] = {}

    def variable(self, node: Expression) -> _Terms:
        if not node.covariates:
            raise FormulaError(f"{node} names no covariate.")
        return [(self.places.setdefault(node, len(self.places)),)]

    def crossed(self, left: _Terms, right: _Terms) -> _Terms:
        self.crossings += len(left) * len(right)
        if self.crossings > _MOST_CROSSINGS:
            raise FormulaError(
                f"it crosses far more terms than the limit of {MAX_COEFFICIENTS} coefficients "
                "allows. Cross fewer."
            )
        return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)

    def power(self, node: Expression) -> _Terms:
        base, exponent = node.parts
        is_whole = exponent.kind == "number" and exponent.word.isdigit()
        has_number = base.kind == "binary" and any(part.kind == "number" for part in base.parts)
        terms = found = [] if has_number and base.word != "**" else self.terms(base)
        if len(terms) < 2 or not is_whole:
            raise FormulaError(f"outside I(), ^ crosses terms. For a power, write I({node}).")
        if not 1 <= float(exponent.word) <= MAX_POWER:
            raise FormulaError(f"terms can be crossed to a power from 1 to {MAX_POWER}.")
        for _ in range(min(int(float(exponent.word)), len(terms)) - 1):
            found = self.crossed(found, terms)
        return found

    def without(self, node: Expression) -> _Terms:
        if node.parts[1].kind == "number":
            raise FormulaError(_INTERCEPT)
        terms, removed = self.terms(node.parts[0]), set(map(frozenset, self.terms(node.parts[1])))
        kept = [term for term in terms if frozenset(term) not in removed]
        if len(kept) == len(terms):
            raise FormulaError(
                f"outside I(), - removes a term, and {node.parts[1]} is none of those before it. "
                "Write a difference as I(a - b)."
            )
        return kept

    def product(self, node: Expression) -> _Terms:
        if any(part.kind == "number" for part in node.parts):
            raise FormulaError(f"arithmetic goes in I(), as in I({node}).")
        left, right = map(self.terms, node.parts)
        if len(left) == 1 and left == right:
            raise FormulaError(f"{node} crosses a term with itself. Write a square as I(x^2).")
        if node.word == "*":
            return _distinct([*left, *right, *self.crossed(left, right)])
        if node.word == "/":
            return _distinct([*left, *self.crossed([sum(left, ())], right)])
        return self.crossed(left, [sum(right, ())] if node.word == "%in%" else right)

    def terms(self, node: Expression) -> _Terms:
        match node.kind, node.word:
            case "number", "1":
                return []
            case ("number", _) | ("unary", "-") if not node.covariates:
                raise FormulaError(_INTERCEPT)
            case "dot", _:
                return [self.variable(Expression("column", name))[0] for name in self.columns]
            case "unary", "+":
                return self.terms(node.parts[0])
            case "binary", "+":
                return _distinct(self.terms(node.parts[0]) + self.terms(node.parts[1]))
            case "binary", "-":
                return self.without(node)
            case "binary", "**":
                return self.power(node)
            case "binary", "%in%" if not node.parts[1].covariates:
                return self.variable(node)
            case "binary", "*" | ":" | "/" | "%in%":
                return self.product(node)
            case "binary", "|" if node.parts[0].kind == "number":
                raise FormulaError("there are no random effects. Give that column as `cluster`.")
            case "binary", sign if sign in COMPARISONS and node.bracketed:
                return self.variable(node)
            case "unary", "-":
                raise FormulaError(
                    f"outside I(), - removes an earlier term. To negate, write I({node})."
                )
            case "binary" | "unary", sign:
                raise FormulaError(
                    f"{sign} is arithmetic, which goes in I(), as in I(age > 60 & !(dose > 0))."
                )
        return self.variable(node)


def expand(formula: str, columns: Sequence[str], prefer_columns: bool = False) -> Expanded:
    """As in R's coxph, strata() within a product is a factor there, and stratifies too."""
    expander = _TermAlgebra(columns)
    by_place = sorted(expander.terms(parse(formula, columns, prefer_columns)), key=len)
    variables, found = list(expander.places), Expanded([], [])
    for places in by_place:
        term = tuple(variables[place] for place in places)
        specials = list(filter(is_special, term))
        if len(term) > 1 and (offsets := [call for call in specials if call.word == "offset"]):
            raise FormulaError(f"{offsets[0]} cannot be crossed. Add it with +.")
        found.specials.extend(call for call in specials if call not in found.specials)
        if len(specials) < len(term):
            found.terms.append(term)
    if len(found.terms) > MAX_COEFFICIENTS:
        raise FormulaError(
            f"it has {len(found.terms):,} terms, above the limit of {MAX_COEFFICIENTS}. Use fewer."
        )
    return found
