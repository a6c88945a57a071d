"""The rules on imports in docs/architecture.md. Those inside functions count too."""

import ast
import graphlib
import importlib.util
import re
import sys
import tomllib
from functools import cache
from importlib import metadata
from typing import NamedTuple

import pytest
from support import ROOT

import blockcost

LAYERS = ["common", "stats", "model", "analytic", "sim", "request_logs", "experiments", "report"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
#: These scripts stand outside the product, and use it as a user would.
STUDIES = "blockcost.experiments.studies"


class Import(NamedTuple):
    importer: str
    module: str
    name: str = ""


@cache
def modules():
    """Return the path of each module, by its installed name."""
    paths = {}
    for folder in [*LAYERS, "blockcost"]:
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            name = ".".join(parts if folder == "blockcost" else ("blockcost", *parts))
            paths[name.removesuffix(".__init__")] = path
    return paths


@cache
def imports():
    found = []
    for importer, path in modules().items():
        package = importer if path.stem == "__init__" else importer.rpartition(".")[0]
        # The top package loads its names on demand, from the list in its stub.
        source = path.with_suffix(".pyi") if importer == "blockcost" else path
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found += [Import(importer, alias.name) for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                for alias in node.names:
                    is_module = (whole := f"{module}.{alias.name}") in modules()
                    found.append(Import(importer, whole if is_module else module, alias.name))
    return found


def internal():
    return [each for each in imports() if each.module.partition(".")[0] == "blockcost"]


def layer(module):
    name = module.removeprefix("blockcost.").partition(".")[0]
    return LAYERS.index(name) if name in LAYERS and not module.startswith(STUDIES) else len(LAYERS)


def test_the_source_is_seen_whole():
    assert Import("blockcost.common.jit", "blockcost.common.compiler.lazy", "Kernel") in imports()
    assert Import("blockcost.report.view", "blockcost.report.figures", "figures") in imports()
    assert [each for each in internal() if each.module not in modules()] == []


def test_no_imports_form_a_circle():
    graph = graphlib.TopologicalSorter()
    for each in internal():
        graph.add(each.importer, each.module)
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


def test_a_layer_imports_only_from_itself_and_those_below():
    assert [each for each in internal() if layer(each.module) > layer(each.importer)] == []


def test_no_module_imports_anothers_private_names():
    assert [each for each in internal() if re.match("_(?!_)", each.name)] == []


def test_the_studies_use_only_public_names():
    studies = [each for each in internal() if re.fullmatch(rf"{STUDIES}\.[a-z]\w*", each.importer)]
    assert {each[1:] for each in studies} == {("blockcost", "")}
    for each in studies:
        source = modules()[each.importer].read_text(encoding="utf-8")
        assert set(re.findall(r"\bbc\.(\w+)", source)) <= set(blockcost.__all__)


def test_only_the_compiler_package_imports_numba():
    users = {e.importer for e in imports() if e.module.partition(".")[0] in ("numba", "llvmlite")}
    assert {user.rpartition(".")[0] for user in users} == {"blockcost.common.compiler"}


def test_every_library_that_is_imported_is_declared():
    def canonical(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = PROJECT["project"]
    declared = {*map(canonical, project["dependencies"]), "blockcost"}
    declared |= set(map(canonical, project["optional-dependencies"]["cluster"]))
    providers = metadata.packages_distributions()
    libraries = {each.module.partition(".")[0] for each in imports()} - sys.stdlib_module_names
    assert {
        name
        for name in libraries
        if declared.isdisjoint(map(canonical, providers.get(name, [name])))
    } == set()


def test_the_wheel_has_just_the_packages_of_the_source():
    packages = {name for name, path in modules().items() if path.stem == "__init__"}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == packages
