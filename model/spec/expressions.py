"""Arithmetic on parameters. The text is parsed and walked; nothing is ever executed."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable

from queuecheck.model.spec import limits
from queuecheck.model.spec.spelling import shown, suggest

_OPERATORS: dict[type[ast.operator], Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "ceil": math.ceil,
    "exp": math.exp,
    "floor": math.floor,
    "log": math.log,
    "max": max,
    "min": min,
    "round": round,
    "sqrt": math.sqrt,
}
# Names are swapped for placeholders before parsing, so that `lambda`, a queueing favourite, can be a parameter.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]+,[\d.,]+")


def evaluate(text: str, lookup: Callable[[str], float]) -> float:
    """The value of `text`, with `lookup` giving each parameter. Raises `ValueError` with the reason."""
    text = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ValueError(
            f"{shown(text)} is longer than {limits.EXPRESSION_LENGTH} characters; split it into parameters"
        )
    if _DECIMAL_COMMA.fullmatch(text):
        raise ValueError(f"{shown(text)} has a comma; write numbers with a decimal point and no separators")
    names: list[str] = []

    def placeholder(match: re.Match[str]) -> str:
        names.append(match.group())
        return f"_{len(names) - 1}"

    try:
        if "#" in text:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_NAME.sub(placeholder, text), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f'{shown(text)} is neither a number nor arithmetic such as "2 * load"') from None
    try:
        return _Walk(text, {f"_{index}": name for index, name in enumerate(names)}, lookup).value(tree.body, 0)
    except ZeroDivisionError:
        raise ValueError(f"{shown(text)} divides by zero; change the divisor") from None
    except OverflowError:
        raise ValueError(f"{shown(text)} is too large; keep numbers below {limits.LARGEST_NUMBER:g}") from None


class _Walk:
    def __init__(self, text: str, names: dict[str, str], lookup: Callable[[str], float]) -> None:
        self.text, self.names, self.lookup = shown(text), names, lookup

    def value(self, node: ast.expr, depth: int) -> float:
        if depth > limits.EXPRESSION_DEPTH:
            raise ValueError(f"{self.text} nests more than {limits.EXPRESSION_DEPTH} deep; split it into parameters")
        match node:
            case ast.Constant(value=int() | float() as number):
                return self.apply(float, number)
            case ast.Name(id=name) if name in self.names:
                return self.lookup(self.names[name])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return (-1 if isinstance(sign, ast.USub) else 1) * self.value(operand, depth + 1)
            case ast.BinOp(op=ast.BitXor()):
                raise ValueError(f"{self.text} uses ^; write a power as **")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self.apply(_OPERATORS[type(op)], self.value(left, depth + 1), self.value(right, depth + 1))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in self.names:
                function = self.names[name].lower()
                if function not in _FUNCTIONS:
                    raise ValueError(
                        f"{self.text} calls the unknown function {function!r}; {suggest(function, _FUNCTIONS)}"
                    )
                return self.apply(_FUNCTIONS[function], *(self.value(argument, depth + 1) for argument in arguments))
        raise ValueError(f"{self.text} may hold only numbers, parameters, + - * / // % ** and {', '.join(_FUNCTIONS)}")

    def apply(self, function: Callable[..., float], *arguments: float) -> float:
        try:
            result = float(function(*arguments))
        except (TypeError, ValueError):
            listed = ", ".join(map(shown, arguments))
            raise ValueError(f"{self.text} has no value: {function.__name__}({listed}) is not defined") from None
        if not math.isfinite(result):
            raise OverflowError
        return result
