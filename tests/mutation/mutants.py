"""Small changes to a module, made on its syntax tree so that thousands cost only seconds."""

import ast
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from types import CodeType

_COMPARISONS = {
    ast.Lt: (ast.LtE, ast.Gt),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.Lt),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
}
_OPERATORS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Mod: ast.FloorDiv,
    ast.LShift: ast.RShift,
    ast.RShift: ast.LShift,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
}
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}
_ENUMS = ("State", "Step", "Reason")
_NOT_BEHAVIOUR = ("annotation", "returns")


def _with(node: ast.AST, **fields: object) -> ast.AST:
    vars(changed := copy(node)).update(fields)
    return changed


def _less_one(items: list) -> Iterator[list]:
    return (items[:at] + items[at + 1 :] for at in range(len(items)))


def _expressions(node: ast.AST, members: dict[str, list[str]]) -> Iterator[ast.AST]:
    match node:
        case ast.Constant(bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(float(value)) if value:
            yield from (ast.Constant(value * factor) for factor in (2, 0.5))
        case ast.Constant(int(value) | float(value)):
            yield from (ast.Constant(value + step) for step in (1, -1))
        case ast.Compare(_, operators):
            for at, old in enumerate(operators):
                for new in _COMPARISONS[type(old)]:
                    yield _with(node, ops=[*operators[:at], new(), *operators[at + 1 :]])
        case ast.BinOp(left, operator, right):
            yield _with(node, op=_OPERATORS[type(operator)]())
            yield from (left, right) if isinstance(operator, ast.Add | ast.Sub) else ()
        case ast.UnaryOp(_, operand) | ast.Call(ast.Name("abs"), [operand]):
            yield operand
        case ast.IfExp(_, body, otherwise):
            yield from (body, otherwise)
        case ast.Attribute(ast.Name(enum), member) if member in members.get(enum, ()):
            following = members[enum][(members[enum].index(member) + 1) % len(members[enum])]
            yield _with(node, attr=following)
        case ast.Call(ast.Name(name), arguments) if name in _OPPOSITES:
            yield _with(node, func=ast.Name(_OPPOSITES[name], ast.Load()))
            for rest in _less_one(arguments) if len(arguments) > 1 else ():
                yield rest[0] if len(rest) == 1 else _with(node, args=rest)
        case ast.BoolOp(operator, values):
            yield _with(node, op=ast.Or() if isinstance(operator, ast.And) else ast.And())
            for rest in _less_one(values):
                yield rest[0] if len(rest) == 1 else _with(node, values=rest)
        case ast.Tuple(items, ast.Load()) | ast.List(items, ast.Load()):
            yield from (_with(node, elts=rest) for rest in _less_one(items))
        case ast.Dict(keys, values):
            yield from map(ast.Dict, _less_one(keys), _less_one(values))
        case ast.comprehension(ifs=[_, *_]):
            yield _with(node, ifs=[])


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    match node:
        case ast.Return(ast.Constant(None)):
            return
        case ast.AugAssign(op=operator):
            yield from (ast.Pass(), _with(node, op=_OPERATORS[type(operator)]()))
        case ast.If(test):
            yield from (ast.Pass(), _with(node, test=ast.UnaryOp(ast.Not(), test)))
        case ast.For() | ast.While() | ast.Assign() | ast.Return():
            yield ast.Pass()
        case ast.Expr(ast.Call() | ast.Yield() | ast.YieldFrom()):
            yield ast.Pass()


@dataclass
class Mutant:
    name: str  # the function and the change, so that it outlives edits elsewhere
    tree: ast.Module
    parent: ast.AST
    field: str
    value: object

    def compiled(self) -> CodeType:
        """It alters the tree for good, so call it in a forked process."""
        setattr(self.parent, self.field, self.value)
        return compile(ast.fix_missing_locations(self.tree), "<mutant>", "exec")


def _line(node: ast.AST) -> str:
    return ast.unparse(node).strip().split("\n")[0]


def _places(parent: ast.AST, scope: str) -> Iterator[tuple[str, ast.AST, str, int | None, ast.AST]]:
    if isinstance(parent, ast.FunctionDef):
        scope = parent.name
    elif isinstance(parent, ast.Assign) and not scope:
        scope = _line(parent.targets[0])
    for field, value in ast.iter_fields(parent):
        for at, node in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if isinstance(node, ast.AST) and field not in _NOT_BEHAVIOUR:
                yield scope, parent, field, at, node
                yield from _places(node, scope)


def mutants(source: str, states_source: str) -> list[Mutant]:
    members = {
        enum.name: [line.targets[0].id for line in enum.body if isinstance(line, ast.Assign)]
        for enum in ast.parse(states_source).body
        if isinstance(enum, ast.ClassDef) and enum.name in _ENUMS
    }
    tree, found = ast.parse(source), {}
    for scope, parent, field, at, node in _places(tree, ""):
        for new in (*_expressions(node, members), *_statements(node)):
            name = f"{scope or 'module'}: {_line(node)} => {_line(new)}"
            while name in found:
                name += " (again)"
            old = getattr(parent, field)
            value = new if at is None else [*old[:at], new, *old[at + 1 :]]
            found[name] = Mutant(name, tree, parent, field, value)
    return list(found.values())
