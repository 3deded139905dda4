"""Small changes to a module: Cosmic Ray's, and those it lacks for tables and enums."""

import ast
from collections.abc import Iterator
from itertools import count, takewhile

from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

# Bit operators on floats only raise TypeError.
_SWAPS = ("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul", "Mod_FloorDiv", "Add_Mul", "Sub_Mul")
_SWAPS += ("RShift_LShift", "LShift_RShift", "BitAnd_BitOr", "BitOr_BitAnd")
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}
_ENUMS = ("State", "Step", "Reason")


def _is_wanted(name: str) -> bool:
    if "BinaryOperator" in name:
        return name.endswith(_SWAPS)
    if "ComparisonOperator" in name:
        before, after = name.split("_")[1:]
        return before.startswith("Is") == after.startswith("Is")
    return "Variable" not in name and not name.endswith(("_Invert", "USub_Not", "USub_UAdd"))


def _standard(source: str) -> Iterator[str]:
    for name in filter(_is_wanted, operator_names()):
        for occurrence in count():
            if (mutant := mutate_code(source, get_operator(name)(), occurrence)) is None:
                break
            yield mutant


def _replacements(node: ast.AST, members: dict[str, list[str]]) -> Iterator[ast.AST]:
    match node:
        case ast.Attribute(ast.Name(enum), member) if member in members.get(enum, ()):
            following = members[enum][(members[enum].index(member) + 1) % len(members[enum])]
            yield ast.Attribute(ast.Name(enum), following)
        case ast.Call(ast.Name(name), arguments) if name in _OPPOSITES:
            yield ast.Call(ast.Name(_OPPOSITES[name]), arguments, node.keywords)
            for rest in _less_one(arguments) if len(arguments) > 1 else ():
                yield rest[0] if len(rest) == 1 else ast.Call(node.func, rest, [])
        case ast.BoolOp(operator, values):
            for rest in _less_one(values):
                yield rest[0] if len(rest) == 1 else ast.BoolOp(operator, rest)
        case ast.Tuple(items, ast.Load()):
            yield from (ast.Tuple(rest) for rest in _less_one(items))
        case ast.Dict(keys, values):
            yield from map(ast.Dict, _less_one(keys), _less_one(values))
        case ast.Return(ast.Constant(None)):
            return
        case ast.If() | ast.Assign() | ast.AugAssign() | ast.Return() | ast.Expr(ast.Call()):
            yield ast.Pass()


def _less_one(items: list) -> Iterator[list]:
    return (items[:at] + items[at + 1 :] for at in range(len(items)))


class _Swap(ast.NodeTransformer):
    def __init__(self, old: ast.AST, new: ast.AST) -> None:
        self.old, self.new = old, new

    def visit(self, node: ast.AST) -> ast.AST:
        return self.new if node is self.old else self.generic_visit(node)


def _structural(source: str, members: dict[str, list[str]]) -> Iterator[str]:
    for index, node in enumerate(ast.walk(ast.parse(source))):
        for new in _replacements(node, members):
            tree = ast.parse(source)
            yield ast.unparse(_Swap(list(ast.walk(tree))[index], new).visit(tree))


def _plain(source: str) -> str:
    """In one layout, and with the annotations blanked, since they are not behaviour."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        for field in ("annotation", "returns"):
            if getattr(node, field, None):
                setattr(node, field, ast.Name("object"))
    return ast.unparse(tree)


def _alike(old: list[str], new: list[str]) -> int:
    return sum(takewhile(bool, map(str.__eq__, old, new)))


def _change(source: str, mutant: str) -> str:
    """The words that differ, and a few on either side."""
    old, new = source.split(), mutant.split()
    head = _alike(old, new)
    tail = _alike(old[head:][::-1], new[head:][::-1])
    end = len(old) - tail
    parts = old[max(head - 3, 0) : head], old[head:end], new[head : len(new) - tail], old[end:][:2]
    return "{} [{} => {}] {}".format(*map(" ".join, parts)).strip()


def mutants(source: str, states_source: str) -> dict[str, str]:
    """Mutated sources, each named by its change, so that a name outlives edits elsewhere."""
    members = {
        enum.name: [line.targets[0].id for line in enum.body if isinstance(line, ast.Assign)]
        for enum in ast.parse(states_source).body
        if isinstance(enum, ast.ClassDef) and enum.name in _ENUMS
    }
    source, found = _plain(source), {}
    for mutant in dict.fromkeys(map(_plain, [*_standard(source), *_structural(source, members)])):
        name = _change(source, mutant)
        while name in found:
            name += " (again)"
        if mutant != source:
            found[name] = mutant
    return found
