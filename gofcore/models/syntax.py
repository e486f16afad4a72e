"""A formula is data: it is checked, and its names are replaced, before any library sees it."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gofcore.errors import InputError
from gofcore.limits import MAX_COEFFICIENTS

ELEMENTWISE = ("I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
# Each basis with the arguments that may follow its column.
BASES = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots"),
    "ns": ("df", "knots"),
    "center": (),
    "scale": (),
}
FUNCTIONS = ("C", *ELEMENTWISE, *BASES)
_LONGEST = 5000
_TOKEN = re.compile(
    r"\s*(?:`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/:^(),<>=\[\]])|(?P<name>[^\x00-\x2d/:-@\[-^`{-\x7f\s]+))"
)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_SAFE_NAME = re.compile(r"\b[xc](\d+)_")


def quoted(column: str) -> str:
    """A column's name as a formula must spell it."""
    return column if re.fullmatch(r"[^\W\d][\w.]*", column) else f"`{column}`"


@dataclass(frozen=True)
class Checked:
    """`text` calls the sample's k-th covariate xk_, or ck_ where it is taken as a factor."""

    given: str
    text: str
    columns: tuple[str, ...]

    def refusal(self, reason: str) -> InputError:
        return InputError(f"The formula {self.given!r} cannot be used: {reason}")

    def restore(self, text: str) -> str:
        return _SAFE_NAME.sub(lambda found: self.columns[int(found[1])], text)

    def used(self, text: str | None = None) -> list[str]:
        names = (found[0] for found in _SAFE_NAME.finditer(self.text if text is None else text))
        return list(dict.fromkeys(names))

    def check_call(self, call: str, factors: Sequence[str]) -> None:
        """A function's arguments are arithmetic on numeric columns, and nothing else."""

        def is_constant(node: ast.AST) -> bool:
            return not any(isinstance(part, ast.Name) for part in ast.walk(node))

        def check(node: ast.AST, outermost: bool = False) -> None:
            match node:
                case ast.Name(id=name) if name in factors:
                    raise self.refusal(f"{self.restore(name)!r} is a factor, not a number.")
                case ast.Name(id=name) if _SAFE_NAME.fullmatch(name):
                    pass
                case ast.Constant(value=int() | float()):
                    pass
                case ast.BinOp(op=ast.Pow()) if is_constant(node):
                    raise self.refusal("write a power of numbers as its value.")
                case ast.BinOp(op=op) if isinstance(op, _ARITHMETIC):
                    check(node.left), check(node.right)  # type: ignore[func-returns-value]
                case ast.UnaryOp(op=op) if isinstance(op, _ARITHMETIC):
                    check(node.operand)
                case ast.Compare(comparators=[right]):
                    check(node.left), check(right)  # type: ignore[func-returns-value]
                case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if (
                    name in ELEMENTWISE
                ):
                    check(inner)
                case ast.Call(func=ast.Name(id=name), args=[inner, *_]) if (
                    name in BASES and outermost
                ):
                    check(inner)
                    self._check_settings(name, node)
                case _:
                    raise self.refusal(f"{self.restore(ast.unparse(node))!r} is not allowed.")

        try:
            tree = ast.parse(call, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise self.refusal(f"{self.restore(call)!r} cannot be read.") from None
        if not self.used(call):
            raise self.refusal(f"{call!r} names no covariate.")
        check(tree, outermost=True)

    def _check_settings(self, name: str, call: ast.Call) -> None:
        allowed, keywords = BASES[name], [keyword.arg for keyword in call.keywords]
        settings = dict(zip(allowed[:1], call.args[1:], strict=False))
        settings |= {str(keyword.arg): keyword.value for keyword in call.keywords}
        if len(settings) != len(call.args) - 1 + len(keywords) or not set(settings) <= set(allowed):
            raise self.refusal(f"{name}() takes a column and: {', '.join(allowed) or 'no more'}.")
        for key, node in settings.items():
            try:
                value = ast.literal_eval(node)
            except ValueError:
                value = None
            if key == "knots":
                fits = isinstance(value, list) and all(isinstance(v, int | float) for v in value)
            else:
                fits = isinstance(value, int) and 0 <= value <= MAX_COEFFICIENTS
            if not fits:
                kind = "a list of numbers" if key == "knots" else "a small whole number"
                raise self.refusal(f"{key} of {name}() must be {kind}.")


def _column_index(name: str, columns: Sequence[str], blank: Checked) -> int:
    found = [at for at, column in enumerate(columns) if column == name]
    found = found or [at for at, column in enumerate(columns) if column.lower() == name.lower()]
    if len(found) != 1:
        raise blank.refusal(
            f"{name!r} is not among the sample's covariates ({', '.join(columns) or 'none'}). "
            "List it under `covariates`; put a name with spaces or signs in backticks."
        )
    return found[0]


def check_formula(formula: str, columns: Sequence[str]) -> Checked:
    blank, rest = Checked(formula, "", tuple(columns)), formula.removeprefix("~").strip()
    if len(formula) > _LONGEST:
        raise InputError(f"A formula can have at most {_LONGEST:,} characters.")
    words: list[str] = []
    in_call: list[bool] = []  # for each open bracket
    while rest:
        if not (token := _TOKEN.match(rest)):
            hint = " Give only the side after the ~." if "~" in rest else ""
            raise blank.refusal(f"{rest.lstrip()[0]!r} is not allowed.{hint}")
        word, rest = token[token.lastgroup or 0], rest[token.end() :].lstrip()
        if token["name"] and rest.startswith("("):
            if word not in FUNCTIONS:
                hint = " Give only the side after the ~." if "~" in rest else ""
                raise blank.refusal(
                    f"{word}() is not one of the functions {', '.join(FUNCTIONS)}.{hint}"
                )
        elif token["name"] and any(in_call) and re.match("=[^=]", rest):
            if not any(word in settings for settings in BASES.values()):
                raise blank.refusal(f"no function takes the argument {word!r}.")
        elif token["name"] and words[-1:] == ["="] and word.title() in ("True", "False"):
            word = word.title()
        elif token["name"] or token["quoted"]:
            if rest.startswith("~"):
                raise blank.refusal("give only the side after the ~.")
            word = f"x{_column_index(word, columns, blank)}_"
        elif word == "(":
            in_call.append(bool(words) and words[-1] in FUNCTIONS)
        elif word == ")":
            in_call = in_call[:-1]
        elif word in ("^", "**"):
            word = "**"
            if not any(in_call) and not re.match(r"[23](?![\d.eE]|\s*(\^|\*\*))", rest):
                raise blank.refusal("terms can be crossed to the power 2 or 3 only.")
            if not any(in_call) and not (words[-1:] == [")"] and "+" in words):
                raise blank.refusal("write the power of a column as I(x^2).")
        elif token["number"] and not any(in_call) and words[-1:] != ["**"] and word != "1":
            raise blank.refusal("the intercept is always included, and arithmetic goes in I().")
        words.append(word)
    text = re.sub(r"\bC \( x(\d+_) \)", r"c\1", " ".join(words))
    if re.search(r"\bC \(", text):
        raise blank.refusal("C() takes one column, and nothing else.")
    return Checked(formula, re.sub(r"(?<=\w) \(", "(", text), tuple(columns))
