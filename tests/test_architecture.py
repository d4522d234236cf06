"""Imports run one way, and the public surface is what the manual lists."""

import ast
from pathlib import Path

import pytest

import bm_env
from bm_env.cli.main import COMMANDS

ROOT = Path(__file__).parents[1]
HEIGHT = {
    "core": 0,
    "scenario": 1,
    "grid": 2,
    "markets": 2,
    "envs": 3,
    "agents": 4,
    "studies": 5,
    "cli": 7,
    "__main__": 8,
}
PUBLIC = 6  # `bm_env` itself and the modules beside it
MANUAL = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))


def wrong_way(source, layer):
    """The parts of the package that this source imports and that lie beside or above its layer."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    parts = {[*name.split("."), "__init__"][1] for name in names if name.split(".")[0] == "bm_env"} - {layer}
    return {part for part in parts if HEIGHT.get(part, PUBLIC) >= HEIGHT.get(layer, PUBLIC + 0.5)}


def test_imports_run_one_way():
    files = list((ROOT / "bm_env").rglob("*.py"))
    layers = [file.relative_to(ROOT / "bm_env").parts[0].removesuffix(".py") for file in files]
    assert set(layers) >= set(HEIGHT)
    found = {
        str(file): wrong_way(file.read_text(encoding="utf-8"), layer) for file, layer in zip(files, layers, strict=True)
    }
    assert {file: parts for file, parts in found.items() if parts} == {}


@pytest.mark.parametrize(
    ("source", "part"),
    [
        ("def f():\n from bm_env.envs import x", "envs"),
        ("from bm_env import grid", "grid"),
        ("import bm_env", "__init__"),
    ],
)
def test_the_check_sees_an_import_the_wrong_way(source, part):
    assert wrong_way(source, "markets") == {part}


def test_the_manual_lists_every_public_name_and_command():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert [name for name in bm_env.__all__ if f"`{name}`" not in page] == []
    assert [name for name in COMMANDS if f"bm-env {name}" not in MANUAL] == []
