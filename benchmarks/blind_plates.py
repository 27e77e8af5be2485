"""Seeded plates with hidden flaws, and their captures as an instrument would record them."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy import fft

import dolfinx_fwi as fwi

MATERIALS = {  # density, wave speed, shear speed
    "steel": (7850, 5920, 3240),
    "aluminium": (2700, 6350, 3110),
    "titanium": (4500, 6100, 3120),
    "copper": (8930, 4700, 2270),
}
KINDS = ("hole", "pair of holes", "crack", "wall crack", "branched crack", "branched wall crack")
FLAWED, SOUND = 24, 6


@dataclass(frozen=True)
class Plate:
    """`flaws` holds each one's outline as offset + i depth. The inspection sees none of this."""

    kind: str
    case: fwi.Case
    wavelength: float
    flaws: list[np.ndarray]
    seed: tuple[int, int]

    @property
    def thickness(self) -> float:
        """What the user would measure with a caliper."""
        return self.case.specimen.thickness


def draw_plate(seed: int, number: int) -> Plate:
    """The first `FLAWED` numbers have flaws, of each kind in turn."""
    random = np.random.default_rng([seed, number])
    density, *speeds = MATERIALS[random.choice(list(MATERIALS))]
    speed, shear = speeds * random.uniform(0.985, 1.015, 2)
    frequency = random.choice([1.5e6, 2.25e6, 3.5e6, 5e6]) * random.uniform(0.9, 1.1)
    wavelength = speed / frequency
    thickness, pitch = wavelength * random.uniform([5.5, 0.45], [8, 0.6])
    elements = int(random.choice([12, 16, 16, 16, 24]))
    kind = KINDS[number % len(KINDS)] if number < FLAWED else "sound"
    while True:
        lines, shapes = _flaws(kind, random, thickness / wavelength, wavelength)
        depths = np.concatenate([[3 * wavelength], *(line.imag for line in lines)])
        ligaments = thickness - depths[~np.isclose(depths, thickness, atol=0)]
        if depths.min() > 2 * wavelength and ligaments.min() > 0.15 * wavelength:
            break
    length = elements * pitch + 3 * wavelength
    case = fwi.Case(
        specimen={
            "size": (length, thickness),
            "origin": (-length / 2, -thickness),
            "density": density,
            "wave_speed": speed,
            "shear_speed": shear,
            "absorbing": ["left", "right"],
        },
        array={"elements": elements, "pitch": pitch, "width": 0.85 * pitch},
        pulse={"frequency": frequency, "cycles": random.uniform(3, 4)},
        time={"duration": 4.2 * thickness / speed + 5 / frequency},
        mesh={"absorbing_layer": 5 * wavelength},
        reference={"cell_size": 0.32 * wavelength},
        truth=shapes,
    )
    return Plate(kind, case, wavelength, lines, (seed, number))


def _flaws(
    kind: str, random: np.random.Generator, wall: float, wavelength: float
) -> tuple[list[np.ndarray], list[fwi.Circle | fwi.Crack]]:
    """Lengths are in wavelengths until the shapes are made."""

    def point(place: complex) -> tuple[float, float]:
        return wavelength * place.real, -wavelength * place.imag

    if kind == "sound":
        return [], []
    middle = complex(random.uniform(-2.5, 2.5), random.uniform(2.5, wall - 1))
    length, turn = random.uniform(0.5, 3), np.exp(1j * random.uniform(0, 2 * np.pi))
    if "hole" in kind:
        radii = random.uniform(0.25, 0.75, 1) if kind == "hole" else random.uniform(0.2, 0.45, 2)
        centres = [middle, middle + (radii.sum() + random.uniform(0.4, 2)) * turn]
        holes = list(zip(centres, radii, strict=False))
        ring = np.exp(2j * np.pi * np.arange(65) / 64)
        shapes = [fwi.Circle(center=point(c), radius=wavelength * r) for c, r in holes]
        return [wavelength * (c + r * ring) for c, r in holes], [*shapes]
    root = middle - length / 2 * turn
    if "wall" in kind:
        root, turn = complex(middle.real, wall), -1j * np.exp(1j * random.uniform(-1.1, 1.1))
    arms = [[root, root + length * turn]]
    if "branched" in kind:
        fork = root + random.uniform(0.35, 0.65) * length * turn
        bend = np.exp(1j * random.choice([-1, 1]) * random.uniform(0.5, 1.1))
        arms = [
            [root, fork, arms[0][1]],
            [fork, fork + random.uniform(0.3, 0.5) * length * turn * bend],
        ]
    shapes = [fwi.Crack(points=[point(each) for each in arm]) for arm in arms]
    return [wavelength * np.concatenate(arms)], [*shapes]


def record(plate: Plate) -> fwi.Capture:
    """With uneven elements, a pulse of unknown phase and delay, noise and wrong stated speeds."""
    clean, random = (
        fwi.simulate(plate.case, comm=MPI.COMM_SELF),
        np.random.default_rng([*plate.seed, 1]),
    )
    period, samples = 1 / plate.case.pulse.frequency, len(clean.times)
    gains = np.exp(random.normal(0, 0.1, clean.elements))
    delays = period * (random.normal(0, 0.015, clean.elements) + random.uniform(0, 0.4))
    frequencies = fft.rfftfreq(2 * samples, clean.time_step)
    response = gains[:, None] * np.exp(-2j * np.pi * np.outer(delays, frequencies))
    spectra = fft.rfft(clean.traces, 2 * samples) * response[clean.tx] * response[clean.rx]
    traces = fft.irfft(spectra * np.exp(2j * np.pi * random.uniform()))[:, :samples]

    after_the_wall = clean.times > 2 * plate.thickness / plate.case.specimen.wave_speed
    echo = np.median(np.abs(traces[clean.tx == clean.rx][:, after_the_wall]).max(axis=1))
    traces += echo * random.uniform(0.005, 0.03) * random.standard_normal(traces.shape)
    return replace(
        clean,
        traces=traces.astype(np.float32),
        wave_speed=clean.wave_speed * random.uniform(0.96, 1.04),
        shear_speed=clean.shear_speed * random.uniform(0.96, 1.04),
        frequency=clean.frequency * random.uniform(0.9, 1.1),
    )
