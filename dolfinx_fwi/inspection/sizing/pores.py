"""Small holes on a lattice: a matched filter for what a shape leaves, and a cluster's pores.

A hole with the unit echoes m can take |mᴴ r|² off what is left, r. A cluster gains its best hole in
turn, as in matching pursuit (Mallat and Zhang, IEEE Trans. Signal Process. 41, 1993).
"""

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.inspection.sizing.families import HOLE, PORES, Candidate
from dolfinx_fwi.inspection.sizing.misfit import Detail, energy
from dolfinx_fwi.inspection.sizing.scoring import Sizing
from dolfinx_fwi.inspection.sizing.section_misfit import SectionMisfit
from dolfinx_fwi.inspection.sizing.starts import FEWEST_PORES
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import WORTH_A_PORE

# In wavelengths: the lattice's steps along the surface and in depth, and its holes' radius.
_STEPS, _RADIUS = (0.4, 0.3), 0.12
# In wavelengths: how far a cluster's pores may lie from its brightest.
_REACH = 2.5
_MOST_PORES = 12
# So many holes are tried as the next pore, since one in a shadow is not the likeliest.
_TRIED = 10


class HoleLattice:
    """The echoes of a small hole at each point of a misfit's box. Every method is collective."""

    def __init__(self, misfit: SectionMisfit, thickness: float, comm: MPI.Intracomm) -> None:
        self._misfit, self._thickness, self._comm = misfit, thickness, comm
        unit, alone = misfit.wavelength, misfit.alone
        along, down = (
            np.arange(high - 0.35 * unit, low, -step * unit)
            for low, high, step in zip(*misfit.box, _STEPS, strict=True)
        )
        holes = [
            Candidate(HOLE.name, np.array([x, depth, _RADIUS * unit]), thickness)
            for x in along
            for depth in down
        ]
        holes = [hole for hole in holes if misfit.allows(hole)]
        self._numbers = np.reshape([hole.numbers for hole in holes], (-1, 3))
        echoes = shared_map(comm, lambda hole: alone.modelled(hole, Detail.ALONE), holes)
        units = [each / np.float32(np.sqrt(energy(each)) + 1e-30) for each in echoes]
        self._echoes = np.reshape(np.array(units, np.complex64), (-1, misfit.data.size))

    def _explained(self, left: np.ndarray) -> np.ndarray:
        """Return what each hole could take off some signals, at any size and phase."""
        return np.asarray(self._comm.bcast(np.abs(self._echoes @ left.ravel().conj()) ** 2))

    def sees_more(self, sizing: Sizing[Candidate, SectionMisfit]) -> bool:
        """Return whether the best shape leaves the echo of some point, such as a further tip."""
        most = self._explained(self._misfit.data - sizing.fitted).max(initial=0)
        return bool(most > sizing.tolerance)

    def by_brightness(self, left: np.ndarray) -> np.ndarray:
        """Return the points x + i depth, with those first that explain most of some signals."""
        return np.asarray((self._numbers @ [1, 1j, 0])[np.argsort(-self._explained(left))])

    def cluster(self, place: complex) -> list[Candidate]:
        """Return the pores about a place, grown by matching pursuit, or nothing if they are few."""
        misfit, unit = self._misfit, self._misfit.wavelength
        is_near = np.abs(self._numbers @ [1, 1j, 0] - place) < _REACH * unit
        cluster = Candidate(PORES.name, np.zeros(0), self._thickness, misfit.unexplained)
        left, lifts = misfit.data, unit * np.outer(np.linspace(-0.2, 0.2, 5), [0, 1, 0])
        for _ in range(_MOST_PORES * bool(is_near.any())):
            trials = [
                Candidate(PORES.name, np.append(cluster.numbers, numbers + lift), self._thickness)
                for numbers in self._numbers[np.argsort(-self._explained(left) * is_near)[:_TRIED]]
                for lift in lifts
            ]
            trials = shared_map(self._comm, misfit.quick_scorer(0.0), trials)
            best = misfit.improved(min(trials, key=lambda each: each.misfit), 3, 0.0)
            if not np.isfinite(best.misfit):
                break
            sizing = Sizing.of([best], misfit, Detail.WALL)
            if best.misfit > cluster.misfit - WORTH_A_PORE * sizing.tolerance:
                break
            cluster, left = best, misfit.data - sizing.fitted
        return [misfit.improved(cluster, 3)] if len(cluster.bodies) >= FEWEST_PORES else []
