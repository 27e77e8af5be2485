"""Whether an inversion shows flaws, shows that there are none, or shows neither."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from dolfinx_fwi.imaging.defects import THRESHOLD, Defect, find_defects
from dolfinx_fwi.inversion.residual_image import Indication, ResidualImage
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import DataFit
from dolfinx_fwi.thresholds import FAINT_GAMMA, GAMMA_CHANGE, REWRITTEN_SHARE

type Outcome = Literal["flaws", "clear", "inconclusive"]

# In wavelengths. A change this close to an element acts as that element's gain.
_FACE_ZONE = 0.125


@dataclass(frozen=True)
class Verdict:
    """What a run may be trusted to say.

    Attributes:
        reasons: Sentences, the weightiest first.
        inspected: The corners of the box for which it holds, if there is one.
        defects: Those that are no artefacts of a poor model.
        indications: Echoes that no defect accounts for.
    """

    outcome: Outcome
    reasons: tuple[str, ...]
    inspected: np.ndarray | None = None
    defects: tuple[Defect, ...] = ()
    indications: tuple[Indication, ...] = ()


def judge(fit: DataFit, model: Field, sound: np.ndarray, fitted: np.ndarray) -> Verdict:
    """Weigh a model, and the processed traces of the sound part and of that model. Collective."""
    experiment, region = fit.plan.experiment, np.array(fit.plan.search.region)
    before, after = (
        ResidualImage(fit.measurement, fit.gated, each, region, fit.simulation.ranks.world)
        for each in (sound, fitted)
    )
    inspected, sensitivity = before.inspected()
    stray = before.loudest_stray_echo()
    echoes = before.indications()
    found = find_defects(model)
    share = _changed_share(model, region, found[:1])
    defects, failures, reasons = _credible(experiment, model, found, share)
    failures = [*fit.measurement.failures, *failures]
    left = after.indications() if defects else echoes
    indications = [each for each in left if _lies_apart(experiment, each.place, defects)]
    if indications:
        reasons.append(
            f"{len(indications)} echo(es) above the noise match no defect; the strongest is at "
            f"{experiment.describe(indications[0].place)}."
        )
    if share <= REWRITTEN_SHARE:
        reasons += _of_a_faint_gamma(experiment, model, defects)
    if stray is not None and not (defects or indications):
        reasons.append(f"At {1e6 * stray:.3g} µs the gates hold an echo that the sound part lacks.")
    if inspected is None:
        reasons.append("Nowhere in the region would a small void stand above the noise.")
    reasons = [*failures, *reasons, *fit.measurement.doubts]

    outcome: Outcome = "inconclusive"
    if defects and not (echoes or stray):
        reasons.insert(0, "The model has voids, but the echoes that they fit are within the noise.")
    elif defects and not failures:
        outcome, largest = "flaws", experiment.describe(defects[0].centroid)
        reasons.insert(0, f"γ shows {len(defects)} void(s); the largest is at {largest}.")
    elif not reasons:
        outcome = "clear"
        reasons.append(
            "What the sound part leaves unexplained in the gates is noise, or weaker than the "
            f"echo of a round void of {1e3 * sensitivity:.2g} mm."
        )
    return Verdict(outcome, tuple(reasons), inspected, tuple(defects), tuple(indications))


def _credible(
    experiment: Experiment, model: Field, found: list[Defect], changed_share: float
) -> tuple[list[Defect], list[str], list[str]]:
    """Return the defects that are no artefacts, any failure of the model, and any lesser doubt."""
    if changed_share > REWRITTEN_SHARE:
        failure = (
            f"The model fits by changing {100 * changed_share:.0f} % of the region, so its voids "
            "are not listed. Check specimen.wave_speed, specimen.size and the pulse."
        )
        return [], [failure], []
    defects = [each for each in found if not _at_the_face(experiment, model, each)]
    if len(defects) == len(found):
        return defects, [], []
    remark = (
        f"The model has {len(found) - len(defects)} void(s) at the array's face, which are not "
        "listed. Check the coupling and the pulse."
    )
    return (defects, [remark], []) if len(found) > 2 * len(defects) else (defects, [], [remark])


def _lies_apart(experiment: Experiment, place: tuple[float, ...], defects: list[Defect]) -> bool:
    return all(
        np.linalg.norm(np.subtract(place, each.centroid)) > each.length + experiment.wavelength
        for each in defects
    )


def _of_a_faint_gamma(experiment: Experiment, model: Field, defects: list[Defect]) -> list[str]:
    """Return a sentence on the deepest fall of γ that is no void, if there is one."""
    faint = [
        each
        for each in find_defects(model, FAINT_GAMMA)
        if each.min_gamma >= THRESHOLD
        and _lies_apart(experiment, each.centroid, defects)
        and not _at_the_face(experiment, model, each)
    ]
    if not faint:
        return []
    deepest = min(faint, key=lambda each: each.min_gamma)
    return [
        f"γ falls to {deepest.min_gamma:.2f} at {experiment.describe(deepest.centroid)}: an "
        "indication, though not a void."
    ]


def _changed_share(model: Field, region: np.ndarray, largest: list[Defect]) -> float:
    """The halo of the largest void does not count."""
    sought = np.all((model.points >= region[0]) & (model.points <= region[1]), axis=1)
    sought &= model["alpha"] > 0.5
    gamma = model["gamma"].copy()
    for void in largest:
        gamma[np.linalg.norm(model.points - void.centroid, axis=1) < void.length] = 1
    gamma = gamma[sought]
    return (
        float(np.mean((np.abs(gamma - 1) > GAMMA_CHANGE) & (gamma >= THRESHOLD)))
        if len(gamma)
        else 0.0
    )


def _at_the_face(experiment: Experiment, model: Field, defect: Defect) -> bool:
    layout, cell = experiment.layout, np.ptp(model.vertices[model.cells[0]], axis=0).max()
    zone = max(2 * cell, _FACE_ZONE * experiment.wavelength)
    tree = KDTree(layout.centers)
    distance, nearest = tree.query(defect.centroid)
    pitch = np.nan_to_num(tree.query(layout.centers[nearest], 2)[0][1], posinf=0)
    depth = layout.normals[nearest] @ (defect.centroid - layout.centers[nearest])
    return bool(abs(depth) < zone and distance < zone + pitch)
