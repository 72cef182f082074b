"""The part of MATLAB in which MATPOWER cases are written. It is interpreted, never executed.

A statement is an assignment to a variable, a field or a block of a table, with arithmetic on the
right. Anything else is refused with its line number, since it might change the case.
"""

import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_STRING})|([%#].*)|(\.\.\..*\n)")
_TOKEN = re.compile(
    r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z][\w.]*(?<!\.)|\[[^\]]*\]|\.?[*/^]|\S)"
)
_JOINED = "\v"  # stands for a line break that `...` continues, so that lines can still be counted
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "acos": np.arccos, "abs": np.abs}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
# The names that MATPOWER's idx_ functions return, with the numbers in their order of return.
_INDICES = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}


class _LineError(ValueError):
    """An error that already names its line."""


def interpret(text: str) -> dict[str, Any]:
    """The fields of the case that a .m file describes; numbers are 2-D arrays."""
    names: dict[str, Any] = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "pi": np.pi}
    prefix, skipping = "mpc.", 0
    for line, statement in _statements(text):
        word = re.split(r"\W", statement, maxsplit=1)[0]
        try:
            if skipping:
                if word in ("else", "elseif"):
                    raise ValueError("else is not supported")
                skipping += (word in ("if", "for", "while", "switch", "try")) - (word == "end")
            elif word == "function":
                returned = re.match(r"function\s+(\w+)\s*=", statement)
                prefix = f"{returned[1]}." if returned else ""  # version 1 returns loose tables
            elif word == "if":
                skipping = int(not np.all(_Expression(statement[2:], names, line).whole()))
            elif statement == "define_constants":
                for known, numbers in _INDICES.values():
                    names.update(zip(known.split(), numbers, strict=False))
            elif statement == "return":
                break
            elif statement != "end":
                _assign(statement, names, line)
        except _LineError:
            raise
        except (ValueError, IndexError, TypeError, RecursionError) as error:
            shown = " ".join(statement[:200].split())[:60]
            raise ValueError(
                f"line {line}: cannot apply {shown!r} ({error}). Load the case in MATPOWER and "
                "save it with savecase, which writes plain tables"
            ) from None
    return {name.removeprefix(prefix): names[name] for name in names if name.startswith(prefix)}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line, without comments, and with its strings emptied."""
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}[ \t]*$", lambda m: "\n" * m[0].count("\n"), text)
    text = _COMMENT.sub(lambda m: "''" if m[1] else _JOINED if m[3] else "", text) + "\n"
    depth, start, line = 0, 0, 1
    for mark in re.finditer(r"[][(){};,\n]", text):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth == 0 and mark[0] in ";,\n":
            statement = text[start : mark.start()]
            if statement.strip():
                yield line, statement.strip()
            line += statement.count("\n") + statement.count(_JOINED) + (mark[0] == "\n")
            start = mark.end()
    if depth:
        raise ValueError(f"line {line}: a bracket is never closed; the file may be cut short")


def _assign(statement: str, names: dict[str, Any], line: int) -> None:
    target, equals, source = (part.strip() for part in statement.partition("="))
    if source in _INDICES:
        names.update(zip(re.findall(r"\w+|~", target), _INDICES[source][1], strict=False))
    elif not equals or not re.fullmatch(r"[A-Za-z][\w.]*\s*(\(.*\))?", target, re.S):
        raise ValueError("it is no assignment")
    elif "(" not in target:
        is_text = source.startswith(("{", "'"))
        names[target] = None if is_text else _Expression(source, names, line).whole().copy()
    elif re.fullmatch(r"\[\s*\]", source):
        raise ValueError("deleting rows is not supported")
    else:
        place = _Expression(target, names, line)
        table = names.get(place.take())
        if not isinstance(table, np.ndarray):
            raise ValueError("that table does not exist")
        table[place.block(table)] = _Expression(source, names, line).whole()


class _Expression:
    """A recursive-descent evaluator; `*`, `/` and `^` need a scalar on one side."""

    def __init__(self, text: str, names: dict[str, Any], line: int) -> None:
        self.tokens, self.names, self.line = _TOKEN.findall(text)[::-1], names, line

    def take(self, expected: str | None = None) -> str:
        if not self.tokens or expected not in (None, self.tokens[-1]):
            raise ValueError(f"expected {expected or 'more'}")
        return self.tokens.pop()

    def sees(self, *tokens: str) -> bool:
        return bool(self.tokens) and self.tokens[-1] in tokens

    def whole(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = self.sum()
        if self.tokens:
            raise ValueError(f"unexpected {self.tokens[-1][:20]!r}")
        return value

    def sum(self) -> np.ndarray:
        value = self.product()
        while self.sees("+", "-"):
            value = _OPERATORS[self.take()](value, self.product())
        return value

    def product(self) -> np.ndarray:
        value = self.signed()
        while self.sees("*", "/", ".*", "./"):
            symbol, other = self.take(), self.signed()
            if other.size > 1 and (symbol == "/" or (symbol == "*" and value.size > 1)):
                raise ValueError("products of matrices are not supported")
            value = _OPERATORS[symbol[-1]](value, other)
        return value

    def signed(self, power: bool = True) -> np.ndarray:
        if self.sees("+", "-"):
            return _OPERATORS[self.take()](0, self.signed(power))
        value = self.atom()
        while power and self.sees("^", ".^"):
            if self.take() == "^" and value.size > 1:
                raise ValueError("powers of matrices are not supported")
            value = value ** self.signed(power=False)
        return value

    def atom(self) -> np.ndarray:
        token = self.take()
        if token == "(" or token in _FUNCTIONS:
            if token != "(":
                self.take("(")
            value = self.sum()
            self.take(")")
            return _FUNCTIONS[token](value) if token != "(" else value
        if token[0] == "[":
            return self.table(token[1:-1])
        if not token[0].isalpha():
            return np.array([[float(token)]])
        if self.names.get(token) is None:
            raise ValueError(f"{token} is no number or table that the file has defined")
        value = np.atleast_2d(np.asarray(self.names[token], float))
        return value[self.block(value)] if self.sees("(") else value

    def block(self, table: np.ndarray) -> Any:
        """The index for (rows, columns)."""
        indices = []
        for size, opening in zip(table.shape, "(,", strict=True):
            self.take(opening)
            chosen = (
                np.arange(1, size + 1) if self.sees(":") and self.take() else self.sum().ravel()
            )
            if self.sees(":") and self.take():
                chosen = np.arange(chosen[0], min(self.sum().item(), size + 1) + 1)
            if np.any(chosen < 1) or np.any(chosen % 1):
                raise ValueError("indices must be whole numbers from 1")
            indices.append(chosen.astype(int) - 1)
        self.take(")")
        return np.ix_(*indices)

    def table(self, text: str) -> np.ndarray:
        # Spaces part cells, except around an operator that has them on both sides.
        text = re.sub(r"[ \t]+([-+])[ \t]+|[ \t]*([*/^])[ \t]*", r"\1\2", text)
        rows: list[list[float]] = []
        line = self.line
        for physical in text.split("\n"):
            for row in physical.split(";"):
                if cells := row.replace(",", " ").split():
                    rows.append([self.cell(cell, line) for cell in cells])
                    if len(cells) != len(rows[0]):
                        raise _LineError(
                            f"line {line}: a row has {len(cells)} cells, the first {len(rows[0])}"
                        )
            line += 1 + physical.count(_JOINED)
        return np.array(rows).reshape(len(rows), -1 if rows else 0)

    def cell(self, text: str, line: int) -> float:
        try:
            return float(text)
        except ValueError:
            try:
                return _Expression(text, self.names, line).whole().item()
            except ValueError as error:
                raise _LineError(
                    f"line {line}: cannot read the cell {text[:40]!r} ({error})"
                ) from None
