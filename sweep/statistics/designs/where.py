"""Selecting episodes by an expression, which is parsed and never executed."""

import ast
import operator
from functools import reduce
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from sweep.cohort.manifest import column_name
from sweep.errors import InputError, suggest

_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_JOINS = {
    ast.And: operator.and_,
    ast.BitAnd: operator.and_,
    ast.Or: operator.or_,
    ast.BitOr: operator.or_,
}
_LONGEST = 20_000


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    found = column_name(str(name))
    if found == "episode":
        return table.index.to_series()
    if found not in table:
        raise InputError(f"there is no column {name!r}. {suggest(name, table.columns)}")
    return table[found]


def select_episodes(table: pd.DataFrame, where: str | None) -> pd.Series:
    """True where it holds. A comparison with a missing number neither holds nor fails."""
    if where is None:
        return pd.Series(True, table.index)
    try:
        if not isinstance(where, str) or len(where) > _LONGEST:
            raise InputError(f"it must be text of at most {_LONGEST:,} characters.")
        return (
            _condition(ast.parse(where.strip(), mode="eval").body, table).fillna(False).astype(bool)
        )
    except InputError as error:
        raise InputError(f"where {where!r:.200}: {error}") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"where {where!r:.200} is not understood. Write, for example: "
            "ectopic_fraction < 0.1 and rhythm != 'vf'"
        ) from None


def conditions_of(where: str | None) -> list[str]:
    """The parts of a valid expression that `and` joins, each written in one way."""
    if where is None:
        return []
    node = ast.parse(where.strip(), mode="eval").body
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        return [part for value in node.values for part in conditions_of(ast.unparse(value))]
    return [ast.unparse(node)]


def _condition(node: ast.expr, table: pd.DataFrame) -> pd.Series:
    match node:
        case ast.BoolOp(op, values):
            return reduce(_JOINS[type(op)], (_condition(value, table) for value in values))
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
            return _JOINS[type(op)](_condition(left, table), _condition(right, table))
        case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
            return ~_condition(operand, table)
        case ast.Compare(left, ops, rights):
            sides = [_operand(side, table) for side in (left, *rights)]
            return reduce(operator.and_, map(_compare, sides, ops, sides[1:]))
    raise SyntaxError


def _operand(node: ast.expr, table: pd.DataFrame) -> Any:
    match node:
        case ast.Name(name):
            return column_of(table, name)
        case ast.Constant(str() | int() | float() as value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
            return -number
        case ast.List(items) | ast.Tuple(items) if not any(isinstance(i, ast.Name) for i in items):
            return [_operand(item, table) for item in items]
    raise SyntaxError


def _compare(left: Any, op: ast.cmpop, right: Any) -> pd.Series:
    columns = [side for side in (left, right) if isinstance(side, pd.Series)]
    is_membership = isinstance(op, ast.In | ast.NotIn)
    if not columns or is_membership != isinstance(right, list) or isinstance(left, list):
        raise SyntaxError
    column = columns[0]
    for other in right if is_membership else [right if column is left else left]:
        other_is_number = isinstance(other, int | float)
        if isinstance(other, pd.Series):
            other_is_number = is_numeric_dtype(other)
        if is_numeric_dtype(column) != other_is_number:
            holds = "numbers, not text"
            if other_is_number:
                holds = "text, so quote what it is compared with"
            raise InputError(f"{column.name} holds {holds}.")
        is_equality = is_membership or isinstance(op, ast.Eq | ast.NotEq)
        if isinstance(other, str) and other and is_equality and not (column == other).any():
            raise InputError(f"no {column.name} is {other!r}. {suggest(other, column.unique())}")
    if is_membership:
        result = column.isin(right) ^ isinstance(op, ast.NotIn)
    elif type(op) in _COMPARISONS:
        result = _COMPARISONS[type(op)](left, right)
    else:
        raise SyntaxError
    return result.astype("boolean").mask(reduce(operator.or_, (side.isna() for side in columns)))
