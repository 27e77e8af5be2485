"""`inspect` on a seeded sphere in an elastic block, under a matrix array.

python benchmarks/sphere.py SEED. The capture comes from finite cells, which share nothing with the
series that is fitted. It is kept in out/benchmarks, so a second run only inspects.
"""

import sys
from dataclasses import replace

from mpi4py import MPI  # isort: skip

import dolfinx
import numpy as np

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.planning.experiment import stated_experiment

from common import OUTPUT, print_table

WAVELENGTH, SPEED = 0.004, 6350
SIZE, CELLS = WAVELENGTH * np.array([7.5, 6.5, 7.5]), (33, 29, 33)


def record(sphere: fwi.Sphere) -> fwi.Capture:
    """With noise, and a stated speed that is 1 % off.

    The cells are too coarse for surface waves, so the sound block's traces are the closed form's.
    """
    corners = SIZE * [[-0.5, -1, -0.5], [0.5, 0, 0.5]]
    mesh = dolfinx.mesh.create_box(MPI.COMM_SELF, corners, CELLS, dolfinx.mesh.CellType.hexahedron)
    sides = ["left", "right", "front", "back"]
    case = fwi.Case(
        specimen={"density": 2700, "wave_speed": SPEED, "shear_speed": 3110, "absorbing": sides},
        array={"elements": (6, 5), "pitch": 0.7 * WAVELENGTH, "width": 0.5 * WAVELENGTH},
        pulse={"frequency": SPEED / WAVELENGTH, "cycles": 3},
        time={"duration": 17.5 * WAVELENGTH / SPEED},
        mesh={"absorbing_layer": 1.7 * WAVELENGTH},
        reference={"degree": 2},
    )
    flawed, sound = (
        fwi.simulate(case.updated(truth=truth), mesh=mesh, comm=MPI.COMM_SELF)
        for truth in ([sphere], [])
    )
    block, pulse = stated_experiment(case.updated(specimen={"size": SIZE}))
    known = (block.plate, block.layout, pulse, sound.times, 3 * block.frequency)
    direct, wall = plate_traces(*known, (sound.tx, sound.rx))
    noise = 0.005 * np.abs(wall).max() * np.random.default_rng(0).standard_normal(wall.shape)
    traces = direct + wall + flawed.traces - sound.traces + noise
    return replace(sound, traces=traces.astype(np.float32), wave_speed=1.01 * SPEED)


if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else sys.exit(__doc__)
    draws = np.random.default_rng(seed).uniform([-0.6, 3.9, -0.6, 0.35], [0.6, 4.4, 0.6, 0.6])
    offset, depth, across, radius = WAVELENGTH * draws
    if not (path := OUTPUT / f"sphere-{seed}.mfmc").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        fwi.write_mfmc(record(fwi.Sphere(center=(offset, -depth, across), radius=radius)), path)
    # γ has no say in the shape.
    result = fwi.inspect(
        fwi.read_capture(path), SIZE[1], case=fwi.Case(inversion={"iterations": 0})
    )
    truth = {"offset": offset, "top": depth - radius, "across": across, "height": 2 * radius}
    for flaw in result.flaws:
        rows = [
            [
                name,
                *(
                    f"{e / WAVELENGTH:.3f}"
                    for e in (v, getattr(flaw, name), flaw.uncertainty[name])
                ),
            ]
            for name, v in truth.items()
        ]
        print_table([flaw.shape, "Truth (λ)", "Found (λ)", "±"], rows)
    print(result.verdict, *result.reasons)
