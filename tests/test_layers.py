import ast
import re
from graphlib import TopologicalSorter

from tests.conftest import ROOT

PACKAGE = ROOT / "truend_spark"
LAYERS = [
    {"config", "settings", "errors", "secrets", "simulate"},
    *({"runtime"}, {"sources"}, {"panel"}, {"method"}, {"cleaning"}, {"studies"}, {"output"}, {"report"}),
    *({"pipeline"}, {"cli"}),
    {"__init__", "__main__", "api"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
TREES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text()
    )
    for file in PACKAGE.rglob("*.py")
}


def imported(tree):
    """Dotted names, also of imports inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def ours(tree):
    names = [name.removeprefix("truend_spark.") for name in imported(tree) if name.startswith("truend_spark")]
    return {name if name in TREES else name.rpartition(".")[0] or "__init__" for name in names}


USES = {module: ours(tree) for module, tree in TREES.items()}


def test_imports_point_one_way():
    rank = {module: RANK[module.split(".")[0]] for module in TREES}
    assert [(module, used) for module in USES for used in USES[module] if rank[used] > rank[module]] == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(USES).static_order()) == set(TREES)


def test_the_method_touches_no_file():
    forbidden = {"os", "pathlib", "shutil", "io", "open", "storage", "read_document", "read", "write"}
    for module, tree in TREES.items():
        if module.startswith("method"):
            words = {part for name in imported(tree) for part in name.split(".")}
            words |= {getattr(node, "id", getattr(node, "attr", "")) for node in ast.walk(tree)}
            assert words & forbidden == set(), module


def test_only_the_runtime_knows_the_engines_apart():
    known = {"runtime.engines", "runtime.engines.base"}
    asking = {
        module
        for module, used in USES.items()
        if not module.startswith("runtime") and any(m.startswith("runtime.engines") for m in used - known)
    }
    assert asking == {"pipeline.engine_choice"}  # It picks one, before there is a session.


def test_only_the_method_knows_the_rules_apart():
    asking = re.compile(r'\.dormancy\b(?!\.)|[=!]= "(dormancy|threshold)"|\["dormancy"\]')
    files = [file for file in PACKAGE.rglob("*.py") if file.relative_to(PACKAGE).parts[0] != "method"]
    assert [file.name for file in files if asking.search(file.read_text())] == [
        "config.py"
    ]  # It checks flags.
