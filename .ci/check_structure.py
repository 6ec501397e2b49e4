"""Check what import-linter does not: circles among files, underscore members, crowded folders."""

import ast
import sys
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp

PACKAGE = "mgarch_sim"
MAX_FILES = 20
# Members that other libraries define or ask for.
FOREIGN = {"_asdict", "_fields", "_replace", "_repr_html_", "_backcast"}


def circles():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph(PACKAGE, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        yield f"a circle of imports: {' <- '.join(error.args[1])}"


def own_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def borrowed_members(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    allowed = FOREIGN | set(own_names(tree))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names]
        else:
            is_foreign = isinstance(node, ast.Attribute) and node.attr not in allowed
            names = [node.attr] if is_foreign else []
        for name in names:
            if name.startswith("_") and not name.endswith("__"):
                yield f"{path}:{node.lineno}: {name} belongs to another file"


def crowded_folders():
    for folder, count in Counter(path.parent for path in Path(PACKAGE).rglob("*.py")).items():
        if count > MAX_FILES:
            yield f"{folder} has {count} source files; the most is {MAX_FILES}"


if __name__ == "__main__":
    files = [path for top in (PACKAGE, "tests", "benchmarks") for path in Path(top).rglob("*.py")]
    borrowed = [fault for path in sorted(files) for fault in borrowed_members(path)]
    sys.exit("\n".join([*circles(), *borrowed, *crowded_folders()]) or 0)
