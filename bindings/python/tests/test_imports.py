"""The package's imports run one way."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import dopt

ROOT = Path(dopt.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imported_by(module):
    """The modules that it names, also inside functions and for type checkers alone."""
    path = MODULES[module]
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in MODULES else source


def test_no_module_imports_itself_through_others():
    graph = {module: MODULES.keys() & set(imported_by(module)) for module in MODULES}
    assert "dopt._layers.call" in graph["dopt._layers.run"]
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which names the modules
