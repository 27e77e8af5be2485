"""The matched filter: how much of a residual a small flaw at each place would explain.

Its kernels come from the sound part's own fields, so every path counts, and no ray is traced.
The same figures tell how large a flaw must be there to be found.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from dolfinx_fwi.case.outline import is_within
from dolfinx_fwi.engines import born
from dolfinx_fwi.fitting.band_fit import BandFit
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import NOISE_OVER_THE_LOCAL_MEAN

# So many A-scans stand for all in the energy of a kernel.
_SAMPLED_PAIRS = 32
_POINTS_AT_ONCE = 400
# In wavelengths: two peaks lie at least this far apart.
_APART = 0.8


@dataclass(frozen=True)
class Response:
    """That of the filter at some points.

    Attributes:
        explained: The sum of squares that a flaw there would take away, of the best size and phase.
        energy: That of its echoes, over the fourth power of its size.
        noise: What a flaw there explains on average if there is none.
    """

    points: np.ndarray
    explained: np.ndarray
    energy: np.ndarray
    noise: np.ndarray

    @property
    def over_noise(self) -> np.ndarray:
        """What is explained, over the noise."""
        return np.asarray(self.explained / self.noise)

    def least_size(self, score: float) -> np.ndarray:
        """Return the size at which a small flaw at each point would reach a score."""
        return np.asarray((score * self.noise / (self.energy + 1e-30)) ** 0.25)

    def noise_at(self, places: np.ndarray) -> np.ndarray:
        """Return the noise of the nearest points."""
        tree = KDTree(np.column_stack([self.points.real, self.points.imag]))
        return np.asarray(self.noise[tree.query(np.column_stack([places.real, places.imag]))[1]])


@dataclass(frozen=True)
class Matched:
    """The filter on the faces, for short cracks, and in the metal, for small holes.

    Attributes:
        lattice: Points (x, depths), of which those that are `in_metal` have a response.
    """

    faces: Response
    metal: Response
    lattice: np.ndarray
    in_metal: np.ndarray

    def on_lattice(self, values: np.ndarray, elsewhere: float) -> np.ndarray:
        """Return a value for each point in the metal as an image."""
        image = np.full(self.lattice.shape, elsewhere)
        image[self.in_metal] = values
        return image

    def peaks(self, level: float, wavelength: float) -> list[tuple[complex, float]]:
        """Return the place and the height over the noise of each peak above a level."""
        image = self.on_lattice(self.metal.over_noise, 0.0)
        is_crest = (image == ndimage.maximum_filter(image, 3))[self.in_metal]
        places = np.append(self.faces.points, self.metal.points[is_crest])
        heights = np.append(self.faces.over_noise, self.metal.over_noise[is_crest])
        found: list[tuple[complex, float]] = []
        for number in np.argsort(-heights)[: np.count_nonzero(heights > level)]:
            if all(abs(places[number] - other) > _APART * wavelength for other, _ in found):
                found.append((complex(places[number]), float(heights[number])))
        return found


def matched(fit: BandFit, residuals: list[np.ndarray]) -> list[Matched]:
    """Filter some weighted residuals. Several cost little more than one. Collective."""
    part, outline = fit.part, fit.part.outline
    sent_back = [fit.sent_back(each) for each in residuals]
    stations = np.flatnonzero(is_within(part.bounds, outline.nodes + outline.sides / 2)) + 0.5
    lattice, in_metal = part.lattice()
    points, on_faces = lattice[in_metal], outline.at(stations)
    by_holes, hole_energy = _response(fit, sent_back, points, born.small_holes)
    by_cracks, crack_energy = _response(fit, sent_back, on_faces, born.short_cracks)
    found = []
    for in_the_metal, at_the_faces in zip(by_holes, by_cracks, strict=True):
        noise = _noise(in_the_metal, hole_energy, lattice, in_metal, fit)
        metal = Response(points, in_the_metal, hole_energy, noise)
        faces = Response(on_faces, at_the_faces, crack_energy, metal.noise_at(on_faces))
        found.append(Matched(faces, metal, lattice, in_metal))
    return found


def _response(
    fit: BandFit, sent_back: list[np.ndarray], points: np.ndarray, kernel_at: born.KernelAt
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a kernel explains of each residual at each point, and its energy there."""
    matrices = [born.by_ports(each, fit.drawn.pairs, fit.part.layout.ports) for each in sent_back]

    def in_batch(batch: np.ndarray) -> np.ndarray:
        kernel = kernel_at(fit.part, batch)
        squares = [np.abs(kernel.matched(each)) ** 2 for each in matrices]
        return np.array([*squares, energy_of(fit, kernel)])

    *squares, energy = np.hstack(shared_map(fit.drawn.comm, in_batch, in_batches(points)))
    return np.array(squares) / (energy + 1e-4 * np.median(energy)), energy


def in_batches(points: np.ndarray) -> list[np.ndarray]:
    """Return as many at a time as a kernel may have in memory."""
    return np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)


def energy_of(fit: BandFit, kernel: born.Kernel) -> np.ndarray:
    """Return the energy of a kernel's weighted echoes at each of its points."""
    first, second = fit.drawn.pairs
    rows = np.unique(np.linspace(0, len(first) - 1, _SAMPLED_PAIRS + 2)[1:-1].astype(int))
    echoes = fit.shown(kernel.at_each((first[rows], second[rows])), rows)
    energy = np.einsum("pas,pas->p", echoes, echoes).astype(float)
    return np.asarray(energy * np.sum(fit.weights**2) / np.sum(fit.weights[rows] ** 2))


def _noise(
    explained: np.ndarray,
    energy: np.ndarray,
    lattice: np.ndarray,
    in_metal: np.ndarray,
    fit: BandFit,
) -> np.ndarray:
    """Return the filter's mean where there is no flaw.

    It is measured in the better lit half of the metal. Where the waves are stronger still, as along
    the probe's face, grain echoes more, and does so into the places nearby. Noise that is not
    grain, such as a wedge's, does not grow so. The mean about each place tells which it is.
    Cladding and weld metal have a grain of their own, which is measured in them.
    """
    is_lit = energy >= np.median(energy)
    image = np.zeros(lattice.shape)
    image[in_metal] = energy / np.median(energy[is_lit])
    reach = int(np.ceil(_APART * fit.drawn.wavelength / abs(lattice[1, 0] - lattice[0, 0])))
    nearby = ndimage.maximum_filter(image, 2 * reach + 1)[in_metal]
    usual = np.median(explained[is_lit]) / np.log(2)
    by_the_grain = usual * nearby
    if (is_other := fit.part.materials.own_share(lattice[in_metal]) < 0.5).any():
        image[in_metal] = is_other * np.median(explained[is_other]) / np.log(2)
        by_their_grain = ndimage.maximum_filter(image, 2 * reach + 1)[in_metal]
        by_the_grain = np.maximum(by_the_grain, by_their_grain)
    image[in_metal] = explained
    sums, counts = (ndimage.uniform_filter(each, 2 * reach + 1) for each in (image, 1.0 * in_metal))
    about_each = NOISE_OVER_THE_LOCAL_MEAN * sums[in_metal] / counts[in_metal]
    return np.asarray(np.maximum(usual, np.minimum(by_the_grain, about_each)))
