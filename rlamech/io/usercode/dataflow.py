"""Which variables of a user's code can bear on what it returns. A record or a log cannot.

It goes by names alone, across all its functions, and takes no account of the order of statements.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterable, Iterator
from types import FunctionType

_RESULT = "<result>"
_OUTPUTS = {"print", "debug", "info", "warning", "error", "log", "write", "writerow"}

Flow = tuple[set[str], set[str]]  # names that a statement may change, and those that it uses


def names_that_matter(functions: Iterable[FunctionType]) -> set[str]:
    matter, flows = {_RESULT}, list[Flow]()
    for function in functions:
        try:
            flows += _flows(ast.parse(textwrap.dedent(inspect.getsource(function))), set())
        except (OSError, SyntaxError):  # without its text, any name may matter
            matter.update(function.__code__.co_names, function.__code__.co_freevars)
    while more := {name for changed, used in flows if changed & matter for name in used} - matter:
        matter |= more
    return matter


def _flows(node: ast.AST, conditions: set[str]) -> Iterator[Flow]:
    """`conditions` are the names that decide whether `node` is run."""
    if isinstance(node, ast.Return | ast.Break | ast.Continue | ast.Lambda):
        yield {_RESULT}, _names(node) | conditions
    elif isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign | ast.For | ast.NamedExpr):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        source = node.iter if isinstance(node, ast.For) else node.value
        parts = (part for target in targets for part in ast.walk(target))
        indices = [part.slice for part in parts if isinstance(part, ast.Subscript)]
        yield _changed(*targets), _names(source, *indices) | conditions
    elif isinstance(node, ast.Expr) and isinstance(call := node.value, ast.Call):
        receivers = [call.func.value] if isinstance(call.func, ast.Attribute) else []
        arguments = [*call.args, *(each.value for each in call.keywords)]
        if not _changed(call.func) & _OUTPUTS:
            yield _changed(*receivers, *arguments), _names(*arguments) | conditions
    if isinstance(node, ast.If | ast.While):
        conditions = conditions | _names(node.test)
    elif isinstance(node, ast.For | ast.Match):
        conditions = conditions | _names(node.iter if isinstance(node, ast.For) else node.subject)
    for child in ast.iter_child_nodes(node):
        yield from _flows(child, conditions)


def _names(*nodes: ast.AST | None) -> set[str]:
    parts = [part for node in filter(None, nodes) for part in ast.walk(node)]
    return {getattr(part, "id", None) or getattr(part, "attr", "") for part in parts} - {""}


def _changed(*targets: ast.AST) -> set[str]:
    """The `b` of each target such as `b`, `a.b` or `a.b[i]`."""
    names = set()
    for target in targets:
        if isinstance(target, ast.Subscript | ast.Starred):
            names |= _changed(target.value)
        elif isinstance(target, ast.Tuple | ast.List):
            names |= _changed(*target.elts)
        elif isinstance(target, ast.Name | ast.Attribute):
            names.add(target.id if isinstance(target, ast.Name) else target.attr)
    return names
