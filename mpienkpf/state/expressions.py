"""Arithmetic on named variables, as users write it. It is parsed into a tree, and never run as Python."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.options import suggestion

_LONGEST = 1000
_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.USub: "negative"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
# Of vectors, for which the directions at an observation are needed.
VECTORS = ("east", "north", "east_of_normal", "north_of_normal")
# What each function takes: v a value, d the name of a dimension, i a whole number.
FUNCTIONS = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "log10", "degrees", "radians"), "v"),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"), "v"),
    **dict.fromkeys(("hypot", "atan2", "min", "max", "mod", "fill", *VECTORS), "vv"),
    **dict.fromkeys(("sum", "mean", "cumsum"), "vd"),
    **{"where": "vvv", "at": "vdi", "index": "d"},
}


@dataclass(frozen=True)
class Expression:
    """``head`` is an operator, a function, "name", "number" or "slice"; ``given`` is what is not a value."""

    head: str
    operands: tuple["Expression", ...] = ()
    given: tuple[Any, ...] = ()

    @classmethod
    def named(cls, name: str) -> "Expression":
        return cls("name", given=(name,))

    @property
    def name(self) -> str:
        """Empty unless it is one variable alone."""
        return self.given[0] if self.head == "name" else ""

    @property
    def names(self) -> list[str]:
        found = [self.name] if self.name else [name for operand in self.operands for name in operand.names]
        return list(dict.fromkeys(found))

    @property
    def has_vectors(self) -> bool:
        return self.head in VECTORS or any(operand.has_vectors for operand in self.operands)

    def substituted(self, meanings: Mapping[str, "Expression"]) -> "Expression":
        if self.name:
            return meanings.get(self.name, self)
        return Expression(self.head, tuple(part.substituted(meanings) for part in self.operands), self.given)


def parse(text: str, where: str) -> Expression:
    """``where`` names the flag or the line, for messages."""
    try:
        if len(text) > _LONGEST:
            raise SyntaxError(f"it has over {_LONGEST} characters")
        # In brackets it may run over several lines, and a comment ends with its own.
        return _convert(ast.parse(f"({text}\n)", mode="eval").body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as problem:
        cause = problem.msg if isinstance(problem, SyntaxError) else "it cannot be parsed"
        raise InputError(
            f"{where}: {text[:200]!r} is not plain arithmetic: {cause.rstrip('.?')}. Use numbers, variables, "
            "+ - * / **, comparisons, and the functions in docs/descriptions.md."
        ) from None


def _convert(node: ast.expr) -> Expression:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return Expression("number", given=(float(number),))
        case ast.Name() | ast.Constant(value=str()):
            return Expression.named(_word(node))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return Expression(_OPERATORS[type(op)], (_convert(operand),))
        case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]):
            if type(op) in _OPERATORS:
                return Expression(_OPERATORS[type(op)], (_convert(left), _convert(right)))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name, arguments)
        case ast.Subscript(value=ast.Name(id=name), slice=index):
            parts = index.elts if isinstance(index, ast.Tuple) else [index]
            return Expression("slice", (Expression.named(name),), tuple(map(_index, parts)))
    raise SyntaxError(f"{ast.unparse(node)[:60]} is not allowed")


def _call(name: str, arguments: list[ast.expr]) -> Expression:
    if name not in FUNCTIONS:
        raise SyntaxError(f"there is no function {name}. {suggestion(name, FUNCTIONS)}")
    kinds = FUNCTIONS[name]
    if len(kinds) != len(arguments):
        wanted = ", ".join({"v": "VALUE", "d": "DIMENSION", "i": "INDEX"}[kind] for kind in kinds)
        raise SyntaxError(f"write {name}({wanted})")
    pairs = list(zip(kinds, arguments, strict=True))
    return Expression(
        name,
        tuple(_convert(node) for kind, node in pairs if kind == "v"),
        tuple(_word(node) if kind == "d" else _whole(node) for kind, node in pairs if kind != "v"),
    )


def _word(node: ast.expr) -> str:
    """A name in quotes may hold any characters."""
    match node:
        case ast.Name(id=name) | ast.Constant(value=str() as name) if name:
            return name
    raise SyntaxError(f"{ast.unparse(node)[:60]} is not a name")


def _whole(node: ast.expr) -> int:
    match node:
        case ast.Constant(value=int() as number):
            return number
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as number)):
            return -number
    raise SyntaxError(f"{ast.unparse(node)[:60]} is not a whole number")


def _index(node: ast.expr) -> int | tuple[int | None, ...]:
    if not isinstance(node, ast.Slice):
        return _whole(node)
    return tuple(None if part is None else _whole(part) for part in (node.lower, node.upper, node.step))
