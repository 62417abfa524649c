import ast

from tests.conftest import ROOT

LAYERS = [
    {"errors"},
    {"secrets"},
    {"config"},
    {"runtime"},
    {"panel", "simulate"},
    {"method"},
    {"studies", "api"},
    {"output"},
    {"pipeline"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def test_imports_point_one_way():
    upward = []
    for file in (ROOT / "truend_spark").rglob("*.py"):
        own = file.relative_to(ROOT / "truend_spark").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("truend_spark"):
                used = f"{node.module}.{node.names[0].name}".split(".")[1]
                upward += [(file.name, used)] if used != own and RANK[used] >= RANK[own] else []
    assert upward == []
