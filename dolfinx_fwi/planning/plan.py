"""The plan of a run. Every value is filled in, and nothing changes it afterwards."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fem.conforming import Recipe
from dolfinx_fwi.fem.domain import Domain, Grid
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.fem.medium import Body
from dolfinx_fwi.physics.scaling import GammaLaw
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.material import material_keys

# At the highest frequency. The splines' images are then too weak to matter.
_PORT_SAMPLES_PER_PERIOD = 3.2


@dataclass(frozen=True)
class MeshPlan:
    """The mesh on which waves run.

    Attributes:
        table: The case's table that sizes it, "mesh" or "reference".
        source: A grid or a Gmsh mesh that is yet to be made, or the user's own.
        geometry: What is immersed in it.
        cells: How many there are, or about how many there will be.
        absorbing: The mesh's faces that absorb; `fixed` are held at zero.
        bodies: The regions of other materials, and the couplant.
        port_impedances: On each port's face, that of a couplant which is not meshed.
    """

    table: str
    source: Grid | Recipe | Domain
    geometry: Geometry
    cells: float
    cell_size: float
    degree: int
    lumped: bool
    absorbing_layer: float
    absorbing: tuple[str, ...]
    fixed: tuple[str, ...]
    bodies: tuple[Body, ...] = ()
    port_impedances: np.ndarray | None = None


@dataclass(frozen=True)
class Timing:
    """How long waves are followed, and when they are read.

    Attributes:
        start: The time of the first step.
        end: The march covers all up to this time.
        times: Of the samples, or of the frames of a whole field.
        sample_step: Between samples; 0 if the whole field is wanted instead.
        highest_frequency: What the samples must keep.
        step: The time step if `step_is_given`, and otherwise a ceiling on it.
        snapshot_period: The longest time between two snapshots of a gradient.
        snapshot_steps: The steps between them; 0 leaves that to the period.
    """

    start: float
    end: float
    times: np.ndarray
    sample_step: float
    highest_frequency: float
    step: float
    step_is_given: bool
    snapshot_period: float = 0.0
    snapshot_steps: int = 1

    def snapshot_interval(self, step: float) -> int:
        """Return the steps between snapshots."""
        return self.snapshot_steps or max(1, int(self.snapshot_period / step))


@dataclass(frozen=True)
class GammaSearch:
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
    law: GammaLaw
    search: GammaSearch = GammaSearch()

    @property
    def ports(self) -> int:
        """About how many places force the waves and read them."""
        return len(self.experiment.layout.centers)

    def bytes_for_ports(self, domains: int) -> float:
        """Return what each rank keeps for them, beside the stepper's own signals."""
        return 0.0

    def stride(self, step: float) -> int:
        """Return the steps between two samples of a port."""
        return 1

    def settings(self, step: float) -> dict[str, dict[str, Any]]:
        """Return the case's keys that planning has decided, with the mesh's time step."""
        mesh, search = self.mesh, self.search
        layer = (self.whole if isinstance(self, BoxPlan) else self).mesh.absorbing_layer
        tables: dict[str, dict[str, Any]] = {
            "specimen": material_keys(self.experiment.physics),
            "time": {"step": step},
            "data": {"firings": len(self.shots)} if isinstance(self, BoxPlan) else {},
            "solver": {"box": isinstance(self, BoxPlan)} if search.region else {},
            "mesh": {"tree_depth": mesh.geometry.depth, "absorbing_layer": layer},
        }
        tables.setdefault(mesh.table, {}).update(cell_size=mesh.cell_size, degree=mesh.degree)
        if search.region:
            same = ("region", "bounds", "bands", "smoothing", "total_variation", "tikhonov")
            tables["inversion"] = {key: getattr(search, key) for key in same}
            tables["inversion"]["space"] = "cg" if search.nodal else "dg"
        return tables


@dataclass(frozen=True, kw_only=True)
class BoxPlan(Plan):
    """Only a box around the region is marched, and the known part's field drives its ring.

    Attributes:
        inner: The corners of the box in which the whole field is marched.
        low_pass: Limits the band of the known field.
        earliest: Before this time, the known field of an impulse is nil on the ring.
        whole: The known part's own plan.
        closed_form: Whether that part is an endless plate, and need not be marched.
    """

    inner: np.ndarray
    low_pass: LowPass
    earliest: float
    whole: Plan
    closed_form: bool

    @property
    def ports(self) -> int:
        degree = self.mesh.degree
        nodes = np.ptp(self.inner, axis=0) / self.mesh.cell_size * degree + 1
        return int(np.prod(nodes + 2 * degree) - np.prod(nodes - 2)) * self.experiment.components

    def bytes_for_ports(self, domains: int) -> float:
        # The known field, and this rank's share of its spectra.
        samples = 2 * self.low_pass.stopped * (self.timing.end - self.timing.start)
        return (4 + 7.2 / domains) * samples * self.ports * len(self.experiment.layout.centers)

    def stride(self, step: float) -> int:
        return max(1, int(1 / (_PORT_SAMPLES_PER_PERIOD * self.timing.highest_frequency * step)))
