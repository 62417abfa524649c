import ast
from graphlib import TopologicalSorter

from tests.conftest import ROOT

PACKAGE = ROOT / "truend_spark"
LAYERS = [
    {"config", "settings", "errors", "findings", "collector", "habits", "migrations", "presets", "secrets"},
    *({name} for name in ("runtime", "storage", "engines", "simulate", "sources", "panel", "rules")),
    *({name} for name in ("reviewing", "job", "cleaning", "checks", "output", "studies", "report")),
    *({name} for name in ("pipeline", "cli")),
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
    names = [
        name.removeprefix("truend_spark.") for name in imported(tree) if name.startswith("truend_spark.")
    ]
    return {name if name in TREES else name.rpartition(".")[0] or "__init__" for name in names}


USES = {module: ours(tree) for module, tree in TREES.items()}


def test_imports_point_one_way():
    rank = {module: RANK[module.split(".")[0]] for module in TREES}
    assert [(module, used) for module in USES for used in USES[module] if rank[used] > rank[module]] == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(USES).static_order()) == set(TREES)


def test_a_rule_touches_no_file():
    forbidden = {"os", "pathlib", "shutil", "io", "open", "storage", "read_document", "read", "write"}
    for module, tree in TREES.items():
        if module.startswith("rules") and module != "rules.policy":  # A user may load and save one.
            words = {part for name in imported(tree) for part in name.split(".")}
            words |= {getattr(node, "id", getattr(node, "attr", "")) for node in ast.walk(tree)}
            assert words & forbidden == set(), module


def test_only_the_engines_know_themselves_apart():
    own = ("engines.apache", "engines.embedded")
    asking = {module for module, used in USES.items() if any(each.startswith(own) for each in used)}
    # It picks one, before there is a session.
    assert {module for module in asking if not module.startswith("engines")} == {"pipeline.engine_choice"}


def test_a_check_runs_no_query_of_its_own():
    for module, tree in TREES.items():
        if "checks.runner" in USES[module]:
            called = {
                node.func.attr
                for node in ast.walk(tree)
                if isinstance(getattr(node, "func", None), ast.Attribute)
            }
            assert called & {"collect", "first", "take", "toPandas"} == set(), module
