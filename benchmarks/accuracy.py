"""Time to 1 % trace error on the ellipse specimen: 65 shots on one core, beside Devito.

DEVITO_PYTHON=path/to/python python benchmarks/accuracy.py
"""

import sys
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.ndimage import uniform_filter

import dolfinx_fwi as fwi
from dolfinx_fwi.data.resampling import Clock, LowPass, Resampler
from dolfinx_fwi.data.wavelet import burst
from dolfinx_fwi.fem.domain import grid

from common import print_table, run_devito, seconds

TARGET, MM = 0.01, 1e-3
FULL = fwi.sample_case("ellipse")
# Errors are measured on two shots of these eight elements; times are for all 65.
PROBE, SHOTS = FULL.updated(array={"elements": 8, "pitch": 8 * MM}), [2, 5]
OTHERS = np.arange(8) != np.array(SHOTS)[:, None]  # a point source is singular on itself
TAPS = {2: [1], 4: [9 / 8, -1 / 24], 8: [1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168]}
# By order: the share of the stable step that served best, and the nodes per millimetre to try.
DEVITO_TRIALS = {2: (0.85, (8, 10, 11, 12, 14)), 4: (0.4, (6,)), 8: (0.4, (4,))}

type Trial = tuple[list[np.ndarray], Callable[[], float]]


def probe_traces(capture: fwi.Capture) -> np.ndarray:
    return capture.traces.reshape(8, 8, -1)[SHOTS]


def ours(immersed: bool, degree: int, size: float) -> Trial:
    """The time includes meshing and assembly."""

    def simulate(case: fwi.Case) -> fwi.Capture:
        axes = [(0, side, round(side / size)) for side in case.specimen.size]
        keys = {"reference": {"degree": degree, "cell_size": size}, "mesh": {"alpha": 1e-6}}
        return fwi.simulate(
            case.updated(**keys), mesh=grid(MPI.COMM_SELF, axes).mesh if immersed else None
        )

    return [probe_traces(simulate(PROBE))], lambda: min(
        seconds(lambda: simulate(FULL)) for _ in range(2)
    )


def solid_shares(size: float, margin: int) -> list[np.ndarray]:
    """The share of material around each node, each edge along x and each edge along y."""
    fine, (width, height) = 4, FULL.specimen.size
    axes = [
        (np.arange(fine * (round(side / size) + 2 * margin + 2)) + 0.5) * size / fine
        - (margin + 0.5) * size
        for side in (height, width)
    ]
    y, x = np.meshgrid(*axes, indexing="ij")
    mirrored = np.column_stack(
        [(width - abs(width - abs(x))).ravel(), (height - abs(height - y)).ravel()]
    )
    void = np.any([shape.contains(mirrored) for shape in FULL.specimen.known + FULL.truth], axis=0)
    mean = uniform_filter(1.0 - void.reshape(x.shape), fine)
    rows, columns = (len(axis) // fine - 1 for axis in axes)
    return [mean[j::fine, i::fine][:rows, :columns] for j, i in ((2, 2), (2, 4), (4, 2))]


def devito(order: int, share: float, size: float, times: np.ndarray) -> Trial:
    """Voids as volume fractions, at a `share` of the stable step. Only the time loop is timed."""
    taps, margin, speed = np.abs(TAPS[order]), order - 1, FULL.specimen.wave_speed
    mass, along_x, along_y = solid_shares(size, margin)
    courant = share / (np.sqrt(2) * taps.sum())
    springs = sum(
        tap * (np.roll(b, -k, axis) + np.roll(b, k + 1, axis))
        for axis, b in ((1, along_x), (0, along_y))
        for k, tap in enumerate(taps)
    )
    stable = (
        np.maximum(mass, 1.01 * share**2 * springs / (4 * taps.sum())) + 1e-9
    )  # Gershgorin's bound
    wavelet, step, stride = (
        burst(FULL.pulse.frequency, 2),
        courant * size / speed,
        round(8 * MM / size),
    )
    candidates, time = [], np.inf
    # With and without our correction of the time step's dispersion, whichever serves it better.
    for warped in (False, True):
        low_pass = LowPass.between(1.5 * wavelet.highest_frequency, times[1], step, warped)
        clock = Clock(0.0, step, int((times[-1] + low_pass.reach) / step) + 2, warped)
        result = run_devito(
            taps=np.array(TAPS[order], dtype=float),
            mass=stable / courant**2,
            along_x=along_x,
            along_y=along_y,
            ports=[len(mass) - 1 - margin, margin + round(22 * MM / size), stride, 8],
            source=2 * clock.source(wavelet),  # the mirror image pushes too
            shots=SHOTS,
        )
        resampler = Resampler(clock, times, low_pass, np.float32)
        candidates.append(
            np.array([resampler.apply(each.T) for each in result["traces"]])
            / (FULL.specimen.density * speed**2)
        )
        time = min(time, 65 * float(result["seconds"]))
    return candidates, lambda: time


def main() -> None:
    coarser, finest = (
        fwi.simulate(PROBE.updated(reference={"degree": 3, "cell_size": size}))
        for size in (1.2 * MM, 0.8 * MM)
    )
    reference = probe_traces(finest)[OTHERS]

    def error(traces: np.ndarray) -> float:
        return float(np.linalg.norm(traces[OTHERS] - reference) / np.linalg.norm(reference))

    def refine(name: str, trial: Callable[[float], Trial], sizes: Iterable[float]) -> list:
        for size in sizes:
            candidates, time = trial(size * MM)
            if (reached := min(map(error, candidates))) <= TARGET:
                break
        print(f"{name}: {100 * reached:.2f} %", file=sys.stderr)
        return [name, f"{size:.3g}", f"{100 * reached:.2f}", round(time(), 1)]

    rows = []
    for kind, degree in (("immersed", 2), ("immersed", 3), ("immersed", 4), ("conforming", 2)):
        trial, sizes = partial(ours, kind == "immersed", degree), np.geomspace(0.55, 0.25, 7)
        rows.append(refine(f"dolfinx_fwi, {kind}, degree {degree}", trial, degree * sizes))
    for order, (share, per_millimetre) in DEVITO_TRIALS.items():
        trial = partial(devito, order, share, times=finest.times)
        rows.append(refine(f"Devito, order {order}", trial, [1 / n for n in per_millimetre]))
    print(f"The reference is within {100 * error(probe_traces(coarser)):.2f} % of a coarser one.\n")
    print_table(["", "cell (mm)", "error (%)", "seconds"], rows)


if __name__ == "__main__":
    main()
