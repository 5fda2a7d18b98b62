"""Imports point one way."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "triqs_nqs"
USERS = ("dmft", "triqs_io", "solver")


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [base, *(base / alias.name for alias in node.names)]
            yield from (own.with_suffix(".py") for own in candidates if own.with_suffix(".py").is_file())


GRAPH = {path: set(imported_by(path)) for path in PACKAGE.rglob("*.py")}


def test_no_module_is_part_of_a_cycle():
    order = list(graphlib.TopologicalSorter(GRAPH).static_order())
    assert order.index(PACKAGE / "problem.py") < order.index(PACKAGE / "pipeline.py")


def test_the_stages_do_not_know_their_users():
    def is_user(path):
        return path.relative_to(PACKAGE).with_suffix("").parts[0] in (*USERS, "__init__")

    assert not [(path, own) for path in GRAPH if not is_user(path) for own in GRAPH[path] if is_user(own)]
