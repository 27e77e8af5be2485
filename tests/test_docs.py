"""The manual's code runs, and its reference tables are true."""

import re
import shlex
import tomllib
import typing

import pytest
from pydantic import BeforeValidator

import dolfinx_fwi as fwi
from dolfinx_fwi.case.shapes import SHAPES
from dolfinx_fwi.cli.arguments import build_parser
from dolfinx_fwi.cli.main import main

from helpers import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    found = (re.match(r"(?:mpirun -n \d+ |srun )?dolfinx-fwi (.*)", line) for line in lines)
    return [shlex.split(match[1], comments=True) for match in found if match]


def rows(heading):
    section = text_of("case.md").split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = [line[2:-2].split(" |") for line in section.splitlines() if line.startswith("| `")]
    return {row[0].strip("`"): [cell.strip() for cell in row[1:]] for row in cells}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
        assert "result" not in names or names["result"].misfit[-1] < 0.8
    assert any(tmp_path.iterdir())


def test_the_inversion_page_finds_its_flaw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plate.toml").write_text(blocks("inversion.md", "toml")[0], encoding="utf-8")
    assert [main(command) for command in commands("inversion.md")] == [0] * 6
    assert fwi.Field.load("plate").sample([(0.03, 0.014), (0.03, 0.02)]) == pytest.approx(
        [0, 1], abs=0.2
    )


@pytest.mark.parametrize("page", PAGES)
def test_cases_commands_and_links_are_valid(page, monkeypatch):
    monkeypatch.chdir(ROOT / "demos")
    assert all(fwi.Case(**tomllib.loads(block)) for block in blocks(page, "toml"))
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
    documented = {name: re.findall(r"`(\w+)`", cells[0]) for name, cells in rows("Shapes").items()}
    assert documented == {
        name: [key for key in kind.model_fields if key != "shape"] for name, kind in SHAPES.items()
    }


def test_every_public_name_is_in_the_manual():
    assert [name for name in fwi.__all__ if f"`{name}`" not in text_of("python.md")] == []


def test_the_conda_route_names_every_dependency():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    names = {re.match(r"[\w-]+", each)[0] for each in needed}
    with_dolfinx = {"dolfinx-solver-real", "mpi4py", "numpy", "gmsh"}
    assert "python-gmsh" in text_of("install.md")
    assert names - with_dolfinx == set(
        re.search(r"pip install (cffi.*)", text_of("install.md"))[1].split()
    )
