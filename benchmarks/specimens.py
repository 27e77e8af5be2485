"""TFM, RTM and FWI on six synthetic specimens, with noise and a wrong stated wave speed.

mpirun -n 2 python benchmarks/specimens.py
"""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import dolfinx_fwi as fwi

from common import OUTPUT, ROOT_RANK, print_table

MM = 1e-3
SPEED, STATED_SPEED, NOISE = 6000, 6060, 0.05
PLATE = fwi.Case(
    specimen={"size": (60 * MM, 30 * MM), "wave_speed": SPEED, "absorbing": ["left", "right"]},
    array={"elements": 32, "pitch": 1.5 * MM},
    pulse={"frequency": 1e6},
    time={"duration": 28e-6},
    reference={"degree": 4, "noise": NOISE},
)
# All that the three methods are told. The pulse and the speed come from the back wall.
INSPECTION = {
    "specimen": {"wave_speed": STATED_SPEED},
    "pulse": {"frequency": None},
    "data": {"calibrate": "back_wall", "window": (0, 28e-6)},
    "inversion": {"iterations": 40, "region": [(10 * MM, 0), (50 * MM, 25 * MM)]},
}


def hole(x: float, y: float, radius: float) -> fwi.Shape:
    return fwi.Circle(center=(x * MM, y * MM), radius=radius * MM)


def slot(x: float, y: float, length: float, width: float, angle: float) -> fwi.Shape:
    return fwi.Rectangle(center=(x * MM, y * MM), size=(length * MM, width * MM), angle=angle)


# Known voids, then flaws.
SPECIMENS = {
    "two close holes": ([], [hole(27.3, 15.2, 2), hole(32.9, 14.6, 2)]),
    "tilted crack": ([], [slot(31.2, 14.3, 10, 1.5, 35)]),
    "Y-shaped notch": (
        [],
        [slot(29.1, 11.2, 6, 2, 90) | slot(27.1, 15.7, 6, 2, 135) | slot(31.1, 15.7, 6, 2, 45)],
    ),
    "void behind a bore": ([hole(30, 19, 3.5)], [hole(30.7, 10.1, 2)]),
    "void near the wall": (
        [],
        [fwi.Ellipse(center=(33.2 * MM, 3.7 * MM), semi_axes=(3.5 * MM, 1.7 * MM), angle=10)],
    ),
    "flawless": ([], []),
}


def inspect(name: str) -> tuple[fwi.Case, fwi.Capture]:
    """The case that the methods get, and the capture."""
    known, flaws = SPECIMENS[name]
    true_case = PLATE.updated(specimen={"known": known}, truth=flaws)
    return true_case.updated(**INSPECTION), replace(
        fwi.simulate(true_case), wave_speed=STATED_SPEED
    )


def length(points: np.ndarray) -> float:
    """Extent along the principal axis."""
    centred = points - points.mean(axis=0)
    return float(np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]))


class Judge:
    """Scores within 4 mm of the flaw, which spares the images the echoes of wall and surface."""

    def __init__(self, case: fwi.Case) -> None:
        axes = [np.arange(0.05, side, 0.1) * MM for side in (60, 30)]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        distance = np.min([flaw.distance(points) for flaw in case.truth], axis=0)
        near = (distance < 4 * MM) & case.specimen.is_material(points)
        self.points, self.flaw = points[near], distance[near] < 0

    def score(self, found: np.ndarray) -> tuple[float, float]:
        """IoU, and the error of the length in mm."""
        error = (length(self.points[found]) if found.any() else 0) - length(self.points[self.flaw])
        return (found & self.flaw).sum() / (found | self.flaw).sum(), error / MM

    def best(self, brightness: np.ndarray) -> tuple[float, float]:
        """The score at the threshold that suits this image best."""
        levels = np.linspace(0.02, 0.98, 97) * np.nanmax(brightness)
        return max(self.score(brightness > level) for level in levels)


def main() -> None:
    figure = Figure((13, 2.5 * len(SPECIMENS)), layout="constrained")
    rows, overlaps = [], []
    for name, panels in zip(SPECIMENS, figure.subplots(len(SPECIMENS), 3), strict=True):
        case, capture = inspect(name)
        images = [fwi.image(case, capture, method) for method in ("tfm", "rtm")]
        result = fwi.invert(case, capture)
        cells = ["-"] * 4
        if case.truth:
            judge = Judge(case)
            gamma = result.model.sample(judge.points)
            scores = [judge.best(each.field.sample(judge.points, "image")) for each in images]
            scores += [judge.best(1 - gamma), (result.iou(case.truth), judge.score(gamma < 0.5)[1])]
            overlaps.append([iou for iou, _ in scores])
            cells = [f"{iou:.2f} ({error:+.1f})" for iou, error in scores]
        rows.append([name, *cells, len(result.defects), f"{result.wave_speed:.0f}"])
        if ROOT_RANK:
            for axes, subject, title in zip(
                panels, [*images, result], ("TFM", "RTM", "FWI"), strict=True
            ):
                fwi.draw(subject, axes, truth=case.truth)
                axes.set(title=f"{name}: {title}", xlim=(10, 50), ylim=(0, 25))
    rows.append(["mean", *(f"{iou:.2f}" for iou in np.mean(overlaps, axis=0)), "", ""])
    print_table(
        ["IoU (length error, mm)", "TFM", "RTM", "FWI", "FWI at 0.5", "defects", "m/s"], rows
    )
    if ROOT_RANK:
        OUTPUT.mkdir(parents=True, exist_ok=True)
        figure.savefig(OUTPUT / "specimens.png", dpi=70)


if __name__ == "__main__":
    main()
