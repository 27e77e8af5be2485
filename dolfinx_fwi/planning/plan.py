"""The plan of a run. Every value is filled in, and nothing changes it afterwards."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fem.conforming import Recipe
from dolfinx_fwi.fem.domain import Domain, Grid
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.physics.scaling import Scaling
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.material import material_keys


@dataclass(frozen=True)
class MeshPlan:
    """The mesh on which waves run.

    Attributes:
        table: The case's table that sizes it, "mesh" or "reference".
        source: A grid or a Gmsh mesh that is yet to be made, or the user's own.
        geometry: What is immersed in it.
        cells: How many there are, or about how many there will be.
    """

    table: str
    source: Grid | Recipe | Domain
    geometry: Geometry
    cells: float
    cell_size: float
    degree: int
    lumped: bool
    absorbing_layer: float


@dataclass(frozen=True)
class Timing:
    """How long waves are followed, and when they are read.

    Attributes:
        start: The time of the first step.
        times: Of the samples, or of the frames of a whole field.
        sample_step: Between samples; 0 if the whole field is wanted instead.
        highest_frequency: What the samples must keep.
        step: The time step if `step_is_given`, and otherwise a ceiling on it.
        snapshot_period: The longest time between two snapshots of a gradient.
        snapshot_steps: The steps between them; 0 leaves that to the period.
    """

    start: float
    times: np.ndarray
    sample_step: float
    highest_frequency: float
    step: float
    step_is_given: bool
    snapshot_period: float = 0.0
    snapshot_steps: int = 1

    def snapshot_interval(self, step: float) -> int:
        """Steps between snapshots."""
        return self.snapshot_steps or max(1, int(self.snapshot_period / step))


@dataclass(frozen=True)
class Search:
    """Where and how γ is sought, as in `[inversion]`. The defaults are those of a forward run.

    Attributes:
        region: Lowest and highest corner; empty if nothing is sought.
        cell_size: Of a separate grid of unknowns, or 0.
    """

    region: tuple[tuple[float, ...], ...] = ()
    nodal: bool = False
    bounds: tuple[float, float] = (1.0, 1.0)
    cell_size: float = 0.0
    bands: tuple[Band, ...] = ()
    smoothing: float = 0.0
    total_variation: float = 0.0
    tikhonov: float = 0.0


@dataclass(frozen=True)
class Plan:
    """All that `Simulation` needs. `shots` are the elements that fire, counted from 0."""

    experiment: Experiment
    pulse: Wavelet
    shots: np.ndarray
    mesh: MeshPlan
    timing: Timing
    scaling: Scaling
    search: Search = Search()

    def settings(self, step: float) -> dict[str, dict[str, Any]]:
        """The case's keys that planning has decided, with the time step that the mesh allows."""
        mesh, search = self.mesh, self.search
        tables: dict[str, dict[str, Any]] = {
            "specimen": material_keys(self.experiment.physics),
            "time": {"step": step},
            "mesh": {"tree_depth": mesh.geometry.depth, "absorbing_layer": mesh.absorbing_layer},
        }
        tables.setdefault(mesh.table, {}).update(cell_size=mesh.cell_size, degree=mesh.degree)
        if search.region:
            same = ("region", "bounds", "bands", "smoothing", "total_variation", "tikhonov")
            tables["inversion"] = {key: getattr(search, key) for key in same}
            tables["inversion"]["space"] = "cg" if search.nodal else "dg"
        return tables
