"""The manual's code runs, and its reference tables are true."""

import re
import tomllib
import typing

import pytest
from pydantic import BeforeValidator

import dolfinx_fwi as fwi
from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.case.shapes import SHAPES
from dolfinx_fwi.cli.arguments import build_parser
from dolfinx_fwi.cli.main import main

from helpers import ROOT
from manual import PAGES, blocks, commands, save_files, text_of


def rows(heading, page="case.md"):
    section = text_of(page).split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = [line[2:-2].split(" |") for line in section.splitlines() if line.startswith("| `")]
    return {row[0].strip("`"): [cell.strip() for cell in row[1:]] for row in cells}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
        assert "result" not in names or names["result"].misfit[-1] < 0.8
    assert "A" in names or any(tmp_path.iterdir())


def test_the_inversion_page_finds_its_flaw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_files("inversion.md", tmp_path)
    assert [main(command) for command in commands("inversion.md")] == [0] * 6
    assert fwi.Field.load("plate").sample([(0.03, 0.014), (0.03, 0.02)]) == pytest.approx(
        [0, 1], abs=0.2
    )


@pytest.mark.parametrize("page", PAGES)
def test_cases_commands_and_links_are_valid(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_files(page, tmp_path)
    tables = [tomllib.loads(block) for block in blocks(page, "toml")]
    assert all(Rules(**each) if "surface" in each else fwi.Case(**each) for each in tables)
    assert all(build_parser().parse_args(command) for command in commands(page))
    linked = [PAGES[page].parent / link for link in re.findall(r"\]\(([^)#:]+)[)#]", text_of(page))]
    scripts = [ROOT / name for name in re.findall(r"(?:demos|benchmarks)/\w+\.py", text_of(page))]
    assert [path for path in linked + scripts if not path.exists()] == []


def units(annotation):
    if isinstance(annotation, BeforeValidator):
        return {getattr(annotation.func, "keywords", {}).get("unit", "")} - {""}
    return set().union(*map(units, typing.get_args(annotation)))


@pytest.mark.parametrize("table", sorted(set(fwi.Case.model_fields) - {"format", "truth"}))
def test_the_case_reference_has_every_key_unit_and_default(table):
    section, documented = getattr(fwi.Case(), table), rows(f"[{table}]")
    assert list(documented) == list(type(section).model_fields)
    annotations = typing.get_type_hints(type(section), include_extras=True)
    for key, default in section.model_dump(mode="json").items():
        unit, stated, _ = documented[key]
        assert {unit} - {""} == units(annotations[key]), key
        literal = re.fullmatch("`([^`]*)`", stated)
        assert (literal and tomllib.loads(f"x = {literal[1]}")["x"]) == default, key


def test_the_case_reference_has_every_shape():
    documented = {
        name: re.findall(r"`(\w+)`", cells[0])
        for name, cells in rows("Shapes", "shapes.md").items()
    }
    assert documented == {
        name: [key for key in kind.model_fields if key != "shape"] for name, kind in SHAPES.items()
    }


def test_every_public_name_is_in_the_manual():
    assert [name for name in fwi.__all__ if f"`{name}`" not in text_of("python.md")] == []


def test_the_reference_has_every_public_name_and_no_other():
    pages = text_of("api_toolbox.md") + text_of("api_inspection.md")
    assert sorted(re.findall(r"auto\w+:: (\w+)", pages)) == sorted(fwi.__all__)


def test_the_conda_environment_has_every_dependency_with_its_bound():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = (ROOT / "environment.yml").read_text()
    listed = listed.replace("python-gmsh", "gmsh").replace("matplotlib-base", "matplotlib")
    lacking = [each for each in needed if f"  - {each}\n" not in listed]
    assert [each.partition("~=")[0] for each in lacking] == ["dolfinx-solver-real"]


def test_the_picture_of_the_layers_has_every_package():
    packages = {path.parent.name for path in (ROOT / "dolfinx_fwi").glob("*/__init__.py")}
    picture = (ROOT / "docs" / "images" / "layers.svg").read_text()
    assert set(re.findall(r'"middle">(\w+)<', picture)) == packages


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.(?:py|c))`", text_of("architecture.md"))
    folders = ROOT / "dolfinx_fwi", ROOT / "tests"
    files = [path.as_posix() for folder in folders for path in folder.rglob("*")]
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []


def test_the_changelog_opens_with_this_release():
    release = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert re.findall(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text())[0] == release
    assert f"version: {release}\n" in (ROOT / "CITATION.cff").read_text()
