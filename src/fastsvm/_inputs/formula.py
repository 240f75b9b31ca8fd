"""From a formula's text to its terms. formulaic parses it, and nothing in it is ever evaluated."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias

from fastsvm._inputs.encoders import Call, Calls
from fastsvm._inputs.selection import select_features

MAX_LENGTH, MAX_NESTING, MAX_FACTORS, MAX_PRODUCTS, MAX_DF = 20_000, 20, 6, 250_000, 100

_NAME = r"\s*(?:`([^`]+)`|((?!\d)[\w.]+))\s*"
_CALLS = {
    "C": re.compile(rf"C\({_NAME}\)"),
    "log": re.compile(rf"log\({_NAME}\)"),
    "log1p": re.compile(rf"log1p\({_NAME}\)"),
    "square": re.compile(rf"I\({_NAME}\*\*\s*2\s*\)"),
    "bs": re.compile(rf"bs\({_NAME},\s*df\s*=\s*(\d{{1,9}})\s*\)"),
}
_SYNTAX = {"operator": r"[-+]+|[*:]", "context": r"[()]", "value": r"[01.]"}
_ALLOWED = "+, -, *, :, ., parentheses, backticks, C(x), bs(x, df=4), log(x), log1p(x) and I(x**2)"

_TermSet: TypeAlias = dict[frozenset[Call], Calls]  # a:b and b:a are one; the intercept is ()


class Formula(NamedTuple):
    terms: tuple[Calls, ...]  # main effects first
    intercept: bool


def parse_formula(text: str, keys: Sequence[Hashable]) -> Formula:
    try:
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser
        from formulaic.parser.algos import tokenize
    except ImportError:
        raise ImportError("formula needs formulaic: pip install 'fastsvm[formula]'") from None
    if len(text) > MAX_LENGTH:
        _refuse(f"is longer than {MAX_LENGTH:,} characters. A dot stands for every column")
    words: list[str] = []
    try:
        plain, calls = _with_placeholders(list(tokenize(text)), list(map(str, keys)), words)
        tree = DefaultFormulaParser().get_ast(plain)
    except (FormulaicError, SyntaxError) as error:
        cause = re.sub(r"`v(\d+)`", lambda x: f"`{words[int(x[1])]}`", str(error).splitlines()[0])
        _refuse(f"cannot be parsed: {cause.rstrip('.')}")
    terms = _evaluate(tree, calls, len(keys))
    intercept = terms.pop(frozenset(), None) is not None
    if not terms:
        _refuse("has no terms")
    return Formula(tuple(sorted(terms.values(), key=len)), intercept)


def _with_placeholders(
    tokens: Sequence[Any], names: Sequence[str], words: list[str]
) -> tuple[str, dict[str, Call]]:
    """Replace each column or function call by a placeholder, so that the parser never sees the
    user's names. Return the new formula and each placeholder's Call; the originals are appended to
    `words`."""
    parts, calls, depth = [], {}, 0
    places = {name: place for place, name in enumerate(names)}
    if any(token.kind.value == "operator" and "~" in token.token for token in tokens):
        _refuse("has '~', but it is a right-hand side alone. Pass y to fit")
    for token in tokens:
        text, kind = token.token, token.kind.value
        if kind in _SYNTAX and not re.fullmatch(_SYNTAX[kind], text):
            _refuse(f"has {text!r}. It may have only {_ALLOWED}")
        if (depth := depth + (kind == "context") * (1 if text == "(" else -1)) > MAX_NESTING:
            _refuse(f"nests more than {MAX_NESTING} parentheses")
        if kind not in _SYNTAX:
            name, function, df = (text, "", 0) if kind == "name" else _read_call(text)
            if name not in places or (len(places) < len(names) and names.count(name) > 1):
                select_features(name, len(names), names, "formula")  # which says what is wrong
            calls[f"v{len(words)}"] = Call(places[name], function, df)
            words.append(text)
        parts.append(text if kind in _SYNTAX else f"v{len(words) - 1}")
    return " ".join(parts), calls


def _read_call(text: str) -> tuple[str, str, int]:
    """The column's name, the function, and a spline's degrees of freedom."""
    for function, pattern in _CALLS.items():
        if match := pattern.fullmatch(text):
            df = int(match[3]) if function == "bs" else 0
            if function == "bs" and not 3 <= df <= MAX_DF:
                _refuse(f"has {text!r}, but a cubic spline's df must lie from 3 to {MAX_DF}")
            return match[1] or match[2], function, df
    _refuse(f"has {text[:60]!r}. It may have only {_ALLOWED}")


def _evaluate(tree: Any, calls: dict[str, Call], n_columns: int) -> _TermSet:
    """Expand the syntax tree into terms, without recursion, since a long sum is a deep tree."""
    order, pending = [], [tree]
    while pending:
        order.append(node := pending.pop())
        pending += getattr(node, "args", ())
    stack: list[_TermSet] = []
    room = MAX_PRODUCTS + 2 * n_columns
    for node in reversed(order):
        if not hasattr(node, "args"):
            term = (calls[node.token],) if node.token in calls else ()
            stack.append({frozenset(term): term})
            continue
        symbol, right = node.operator.symbol, stack.pop() if node.args else {}
        left = stack.pop() if len(node.args) == 2 else {}
        room -= n_columns if symbol == "." else len(left) * len(right) * (symbol in "*:")
        if room < 0:
            _refuse(f"is too large: it multiplies more than {MAX_PRODUCTS:,} pairs of terms")
        stack.append(_apply(symbol, left, right, n_columns))
    return stack.pop()


def _apply(symbol: str, left: _TermSet, right: _TermSet, n_columns: int) -> _TermSet:
    if symbol == ".":
        return {frozenset([Call(column)]): (Call(column),) for column in range(n_columns)}
    if symbol == "-":
        for key in right:
            left.pop(key, None)
        return left
    products: _TermSet = {}
    for first in left.values() if symbol != "+" else ():
        for second in right.values():
            if len(term := tuple(dict.fromkeys(first + second))) > MAX_FACTORS:
                _refuse(f"is too large: a term multiplies more than {MAX_FACTORS} factors")
            products.setdefault(frozenset(term), term)
    if symbol == ":":
        return products
    for key, term in [*right.items(), *products.items()]:
        left.setdefault(key, term)
    return left


def _refuse(cause: str) -> NoReturn:
    raise ValueError(f"formula {cause}.") from None
