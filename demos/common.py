"""What the demos share: options, output from one rank, and Gmsh recipes."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import gmsh
import pyvista
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpi4py import MPI

import dolfinx_fwi as fwi

WORLD = MPI.COMM_WORLD
LAW_NAMES = {"rho": "ρ", "c": "c", "rhoc": "ρc", "separate": "separate"}


class Demo:
    """Reads `--quick` and `--output`, and any `flags` of the demo's own (name: help)."""

    def __init__(self, script: str, description: str, **flags: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="a small, rough run")
        parser.add_argument("-o", "--output", type=Path, default=Path("out") / Path(script).stem)
        for name, text in flags.items():
            parser.add_argument(f"--{name.replace('_', '-')}", help=text)
        self.options = parser.parse_args()
        self.quick, self.folder = self.options.quick, self.options.output
        self.folder.mkdir(parents=True, exist_ok=True)

    def sample(self, name: str) -> fwi.Case:
        """One of the paper's plates, coarsened for a quick run."""
        case = fwi.sample_case(name)
        if not self.quick:
            return case
        return case.updated(
            array={"elements": 8, "pitch": 0.008},
            mesh={"cell_size": 0.001},
            reference={"cell_size": 0.001},
            inversion={"iterations": 5},
        )

    def save(self, figure: Figure, name: str) -> None:
        """Write a picture."""
        if WORLD.rank == 0:
            figure.savefig(self.folder / name, dpi=80)
            print(f"Wrote {self.folder / name}")

    @contextmanager
    def scene(self, name: str) -> Iterator[pyvista.Plotter]:
        """A pyvista plotter, whose picture one rank writes."""
        # VTK warns of the missing display before it falls back to EGL.
        with pyvista.vtk_verbosity("off"):
            plotter = pyvista.Plotter(off_screen=True, window_size=[900, 560])
            yield plotter
            if WORLD.rank == 0:
                plotter.screenshot(self.folder / name)
                print(f"Wrote {self.folder / name}")
            plotter.close()


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list]:
    """A figure and its grid of axes, each of `size` inches."""
    figure = Figure((columns * size[0], rows * size[1]), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def draw(subject: fwi.Result | fwi.Field, axes: Axes, look: dict, **options: object) -> None:
    """`fwi.draw` on one rank, then the axes' `look`."""
    if WORLD.rank == 0:
        fwi.draw(subject, axes, **options)
        axes.set(**look)


def print_table(heading: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, from one rank."""
    if WORLD.rank == 0:
        for row in (heading, ["---"] * len(heading), *rows):
            print("| " + " | ".join(map(str, row)) + " |")
        print(flush=True)


def mesh_recipe(name: str, path: Path, size: float | None) -> Path:
    """Run a recipe of meshes/ and write its mesh to `path`. Collective."""
    if WORLD.rank == 0:
        gmsh.initialize(["gmsh", "-v", "0", *["-setnumber", "size", str(size)] * bool(size)])
        gmsh.merge(str(Path(__file__).parents[1] / "meshes" / name))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
        gmsh.finalize()
    WORLD.Barrier()
    return path
