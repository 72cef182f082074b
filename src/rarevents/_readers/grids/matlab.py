"""The part of MATLAB in which MATPOWER cases are written. It is interpreted, never executed.

A statement is an assignment to a variable, a field or a block of a table, with arithmetic on the
right. Where an assignment cannot be followed, its target is unknown, and that is an error only if
the grid needs it. Any other statement is refused with its line, since it might change the case.
"""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

# Limits against a file that would take very long to interpret, or fill the memory
_MOST_LINES = 2_000_000
_MOST_STATEMENTS = 100_000  # and brackets
_MOST_NESTED_BLOCKS = 50
_MOST_CELLS = 50_000_000  # that all arithmetic together may produce

_CONTINUED = "\v"  # stands for a line break that `...` continues, so that lines can be counted
# 'it''s' or "text". A quote directly after a value is a transpose, and starts no string.
_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_STRING_OR_COMMENT = re.compile(rf"(?P<string>{_STRING})|[%#].*|(?P<continuation>\.\.\..*\n)")
# What decides where a statement ends
_MARK = re.compile(
    r"\[[^][(){}]*+\]|\{[^][(){}]*+\}"  # a whole table with no brackets inside: [1 2; 3 4]
    r"|[][(){}]"  # a single bracket
    r"|[;,\n][;,\n ]*+"  # separators
    r"|(?P<gap>(?<=[\w)\]}'])[ \v]++(?=[A-Za-z[])|(?<=\))(?=[A-Za-z]))"  # between two operands
)
# A block needs no separator after its opening or before its end: `if a b = 1 else b = 2 end`.
_OPENING = re.compile(r"\s*+((else|try|end)$|(if|elseif|for|while|switch)\b\s*+\S)")
_CLOSING = re.compile(r"(else(if)?|end(if|for|while|switch|function)?)\b")
# The start of "function mpc = case9"
_FUNCTION_WITH_ONE_RESULT = re.compile(r"function ?\[? ?(\w+) ?\]? ?=")
# The left side of an assignment
_TARGET = re.compile(
    r"(?P<name>[A-Za-z][\w.]*)\s*([({].*)?"  # mpc.bus or mpc.bus(:, PD)
    r"|\[(?P<several>[\w\s.,~]*)\]",  # [PQ, PV, ~]
    re.S,
)
_TOKEN = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"  # a number: 1.5e-3
    r"|[A-Za-z][\w.]*(?<!\.)"  # a name: mpc.bus
    r"|\[[^][]*\]"  # a table: [1 2; 3 4]
    r"|\.?[*/^]"  # an operator such as .*
    r"|\S"
)

_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "acos": np.arccos, "abs": np.abs}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
# The operators by their rank, from the weakest to the strongest
_RANKS = [("+", "-"), ("*", "/", ".*", "./"), ("^", ".^")]
_RANK_OF_POWERS = 2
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


class Unknown(ValueError):
    """Stands for a value that could not be worked out, and tells the line and the reason."""


class _Variables(dict[str, Any]):
    """The values by their names, and how much more the file may compute."""

    cells_left = _MOST_CELLS

    def spend(self, shape: tuple[int, ...]) -> None:
        self.cells_left -= math.prod(shape)
        if self.cells_left < 0:
            raise ValueError(f"the file computes over {_MOST_CELLS:,} numbers")


def interpret(text: str) -> dict[str, Any]:
    """The fields of the case that a .m file describes: 2-D arrays, None for text, or `Unknown`."""
    variables = _Variables(Inf=np.inf, inf=np.inf, NaN=np.nan, pi=np.pi, true=1, false=0)
    prefix = "mpc."
    # The state of each open block: "runs", "waits" for an else, "done" or "unknown"
    blocks: list[str] = []
    for count, (line, statement) in enumerate(_statements(text)):
        if len(blocks) > _MOST_NESTED_BLOCKS:
            raise ValueError(f"line {line}: blocks are nested over {_MOST_NESTED_BLOCKS} deep")
        word = re.split(r"\W", statement, maxsplit=1)[0]
        state = _state_inside(blocks)
        if word == "function" and count == 0:
            result = _FUNCTION_WITH_ONE_RESULT.match(statement)
            prefix = f"{result[1]}." if result else ""  # version 1 returns separate tables
        elif word == "function" or (word == "return" and state == "runs"):
            blocks.clear()
            break  # a local function runs only if it is called, and no call is followed
        elif word == "if":
            blocks.append(_state_of_branch(statement.removeprefix("if"), variables))
        elif word in ("for", "while", "switch", "try"):  # blocks that are not followed
            blocks.append("unknown")
            if word == "for" and state != "skipped":  # its counter becomes unknown
                assignment = statement.removeprefix("for").strip(" (")
                _apply(assignment, line, variables, certain=False)
        elif word in ("else", "elseif") and blocks:
            blocks[-1] = _state_after_else(blocks[-1], statement, variables)
        elif word.startswith("end") and _CLOSING.fullmatch(statement):
            if blocks:  # or else it ends the function
                blocks.pop()
        elif statement == "define_constants":
            for names, numbers in _INDICES.values():
                variables.update(zip(names.split(), numbers, strict=False))
        elif state != "skipped" and word not in ("disp", "fprintf", "warning"):  # these only print
            _apply(statement, line, variables, certain=state == "runs")
    if blocks:
        raise ValueError("a block is never closed by `end`; the file may be cut short")
    return _fields(variables, prefix)


def _fields(variables: _Variables, prefix: str) -> dict[str, Any]:
    """The variables whose names start with a prefix such as "mpc.", without it."""
    whole_case = variables.get(prefix.removesuffix("."))
    if isinstance(whole_case, Unknown):
        raise whole_case
    names = [name for name in variables if name.startswith(prefix)]
    return {name.removeprefix(prefix): variables[name] for name in names}


def _state_inside(blocks: list[str]) -> str:
    """Whether a statement in these blocks "runs" or is "skipped", or whether that is "unknown"."""
    if "waits" in blocks or "done" in blocks:
        return "skipped"
    if "unknown" in blocks:
        return "unknown"
    return "runs"


def _state_of_branch(condition: str, variables: _Variables) -> str:
    try:
        value = _Expression(condition, variables, line=0).evaluate()
    except (ValueError, IndexError, RecursionError):
        return "unknown"
    return "runs" if value.size and value.all() else "waits"


def _state_after_else(state: str, statement: str, variables: _Variables) -> str:
    """The state of a block once `else` or `elseif` is reached."""
    if statement == "else":
        next_branch = "runs"
    else:
        next_branch = _state_of_branch(statement[len("elseif") :], variables)
    if state == "runs":
        return "done"
    if state == "waits":
        return next_branch
    return state


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line, without comments, and with its strings emptied."""
    # A larger file would take very long to interpret.
    if len(text) > 100_000_000 or text.count("\n") > _MOST_LINES:
        raise ValueError(f"the file has over {_MOST_LINES:,} lines or 100 MB; save it as .mat")
    text = re.sub(r"[^\S\n]+", " ", text)
    text = _without_block_comments(text)
    text = _STRING_OR_COMMENT.sub(_emptied, text + "\n")
    depth = 0  # of brackets
    start = 0
    line = 1
    for count, mark in enumerate(_MARK.finditer(text + "\n")):
        if count > _MOST_STATEMENTS:
            raise ValueError(f"the file has over {_MOST_STATEMENTS:,} statements and brackets")
        if mark[0] in ("[", "(", "{"):
            depth += 1
        elif mark[0] in ("]", ")", "}"):
            depth -= 1
        elif depth == 0 and _ends_statement(text, start, mark):
            statement = text[start : mark.start()].strip()
            if statement:
                yield line, statement
            line += text.count("\n", start, mark.end()) + text.count(_CONTINUED, start, mark.end())
            start = mark.end()
    if depth:
        raise ValueError(f"line {line}: a bracket is never closed; the file may be cut short")


def _without_block_comments(text: str) -> str:
    """The lines from %{ to %} become empty. Such comments may be nested."""
    lines = text.split("\n")
    depth = 0
    for k, line in enumerate(lines):
        content = line.strip()
        if content in ("%{", "#{"):
            depth += 1
        if depth > 0:
            lines[k] = ""
            if content in ("%}", "#}"):
                depth -= 1
    return "\n".join(lines)


def _emptied(match: re.Match[str]) -> str:
    """What replaces a string, a continuation or a comment."""
    if match["string"]:
        return "''"
    if match["continuation"]:
        return _CONTINUED
    return ""


def _ends_statement(text: str, start: int, mark: re.Match[str]) -> bool:
    if mark.lastgroup != "gap":
        return mark[0].startswith((";", ",", "\n"))
    after_opening = _OPENING.match(text, start, mark.start())
    return bool(after_opening or _CLOSING.match(text, mark.end()))


def _apply(statement: str, line: int, variables: _Variables, certain: bool) -> None:
    """Carry out an assignment. If that fails, or may not be run, its target becomes `Unknown`."""
    left, equals, right = statement.partition("=")
    target = _TARGET.fullmatch(left.strip())
    if not equals or target is None:
        raise _cannot_apply(statement, line, "it is no assignment")
    try:
        if not certain:
            raise ValueError("loops and such conditions are not followed")
        _assign(target, right.strip(), line, variables)
    except (ValueError, IndexError, TypeError, RecursionError) as error:
        unknown = error if isinstance(error, Unknown) else _cannot_apply(statement, line, error)
        for name in re.findall(r"\w+(?:\.\w+)*", target["name"] or target["several"]):
            variables[name] = unknown


def _assign(target: re.Match[str], source: str, line: int, variables: _Variables) -> None:
    left = target[0]
    if source in _INDICES:  # such as [PQ, PV, REF] = idx_bus
        _, numbers = _INDICES[source]
        variables.update(zip(re.findall(r"\w+|~", left), numbers, strict=False))
    elif target["name"] == left:  # a whole variable or field
        is_text = source.startswith(("{", "'"))
        is_empty_struct = re.fullmatch(r"struct\s*(\(\))?", source)
        if is_text or is_empty_struct:
            variables[left] = None
        else:
            variables[left] = _Expression(source, variables, line).evaluate().copy()
    elif re.fullmatch(r"\[\s*\]", source):
        raise ValueError("deleting rows is not supported")
    else:  # a block of a table
        place = _Expression(left, variables, line)
        table = place.variable(place.take())
        block = place.block(table)
        place.finish()  # refuses what is left over, such as the * of Octave's *=
        table[block] = _Expression(source, variables, line).evaluate()


def _cannot_apply(statement: str, line: int, reason: object) -> Unknown:
    shown = " ".join(statement[:200].split())[:60]
    return Unknown(
        f"line {line}: cannot apply {shown!r} ({reason}). Load the case in MATPOWER and save it "
        "with savecase, which writes plain tables"
    )


class _Expression:
    """A recursive-descent evaluator; `*`, `/` and `^` need a scalar on one side."""

    def __init__(self, text: str, variables: _Variables, line: int) -> None:
        self.tokens = _TOKEN.findall(text)[::-1]  # the next one is the last
        self.variables = variables
        self.line = line
        # A token is slow to evaluate, so it counts as many cells.
        variables.spend((len(self.tokens), 100))

    def take(self, expected: str | None = None) -> str:
        """Remove the next token and return it."""
        if not self.tokens or expected not in (None, self.tokens[-1]):
            raise ValueError(f"expected {expected or 'more'}")
        return self.tokens.pop()

    def next_is(self, *tokens: str) -> bool:
        return bool(self.tokens) and self.tokens[-1] in tokens

    def finish(self) -> None:
        """Raises an error if tokens are left."""
        if self.tokens:
            raise ValueError(f"unexpected {self.tokens[-1][:20]!r}")

    def evaluate(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            value = self.chain()
        self.finish()
        return value

    def chain(self, rank: int = 0) -> np.ndarray:
        """Operands, joined from the left by the operators of this rank."""
        if rank >= _RANK_OF_POWERS and self.next_is("+", "-"):
            sign = self.take()
            return _OPERATORS[sign](0, self.chain(rank))
        if rank == len(_RANKS):
            return self.operand()
        value = self.chain(rank + 1)
        while self.next_is(*_RANKS[rank]):
            symbol = self.take()
            other = self.chain(rank + 1)
            if _is_matrix_operation(symbol, value, other):
                raise ValueError("products and powers of matrices are not supported")
            self.variables.spend(np.broadcast_shapes(value.shape, other.shape))
            value = _OPERATORS[symbol.removeprefix(".")](value, other)
        return value

    def operand(self) -> np.ndarray:
        token = self.take()
        if token == "(":
            value = self.chain()
            self.take(")")
            return value
        if token in _FUNCTIONS:
            self.take("(")
            argument = self.chain()
            self.take(")")
            return _FUNCTIONS[token](argument)
        if token[0] == "[":
            return self.table(token[1:-1])
        if not token[0].isalpha():
            return np.array([[float(token)]])
        value = self.variable(token)
        if self.next_is("("):
            return value[self.block(value)]
        return value

    def variable(self, name: str) -> np.ndarray:
        """The value of a variable or a field. A field is unknown if its whole structure is."""
        structure = self.variables.get(name.partition(".")[0])
        value = self.variables.get(name)
        for each in (structure, value):
            if isinstance(each, Unknown):
                raise each.with_traceback(None)
        if value is None:
            raise ValueError(f"{name} is no number or table that the file has defined")
        if self.next_is("("):  # the block that follows counts its own cells
            self.variables.spend((1,))
        else:
            self.variables.spend(np.shape(value))
        return np.atleast_2d(np.asarray(value, float))

    def block(self, table: np.ndarray) -> Any:
        """NumPy's index for "(rows, columns)"."""
        row_count, column_count = table.shape
        self.take("(")
        rows = self.indices(row_count)
        self.take(",")
        columns = self.indices(column_count)
        self.take(")")
        self.variables.spend((len(rows), len(columns)))
        return np.ix_(rows, columns)

    def indices(self, size: int) -> np.ndarray:
        """What ":", "2:5" or "[1 3]" selects along an axis of this size, counted from 0."""
        if self.next_is(":"):
            self.take()
            chosen = np.arange(1, size + 1)
        else:
            chosen = self.chain().ravel()
        if self.next_is(":"):
            self.take()
            # A range is cut off just outside the table, so that a huge one takes no memory.
            first = max(chosen[0], 0)
            last = min(self.chain().item(), size + 1)
            chosen = np.arange(first, last + 1)
        self.variables.spend(chosen.shape)
        if np.any(chosen < 1) or np.any(chosen % 1):
            raise ValueError("indices must be whole numbers from 1")
        if len(chosen) > 1 and np.all(chosen == 1):  # true is held as the number 1
            raise ValueError("logical indices are not supported")
        return chosen.astype(int) - 1

    def table(self, text: str) -> np.ndarray:
        """The value of what stands between square brackets."""
        # Spaces separate cells, except around an operator that has them on both sides.
        text = re.sub(r" ([-+]) | ?([*/^]) ?", r"\1\2", text)
        rows: list[list[float]] = []
        line = self.line
        for text_of_line in text.split("\n"):
            for row in text_of_line.split(";"):
                cells = row.replace(",", " ").split()
                if not cells:
                    continue
                rows.append([self.cell(cell, line) for cell in cells])
                if len(cells) != len(rows[0]):
                    raise Unknown(
                        f"line {line}: a row has {len(cells)} cells, the first {len(rows[0])}"
                    )
            line += 1 + text_of_line.count(_CONTINUED)
        if not rows:
            return np.zeros((0, 0))
        return np.array(rows)

    def cell(self, text: str, line: int) -> float:
        try:
            return float(text)
        except ValueError:
            pass
        try:
            return _Expression(text, self.variables, line).evaluate().item()
        except ValueError as error:
            raise Unknown(f"line {line}: cannot read the cell {text[:40]!r} ({error})") from None


def _is_matrix_operation(symbol: str, left: np.ndarray, right: np.ndarray) -> bool:
    """Whether MATLAB would not apply this operator cell by cell."""
    if symbol == "*":
        return left.size > 1 and right.size > 1
    if symbol == "/":
        return right.size > 1
    if symbol == "^":
        return left.size > 1
    return False
