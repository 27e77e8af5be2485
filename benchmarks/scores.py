"""How an inspection compares with a part's truth. Lengths are in mm, or in λ where that is said."""

from collections import defaultdict

import numpy as np
import shapely
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

import dolfinx_fwi as fwi
from dolfinx_fwi.report.drawing import drawing_of
from dolfinx_fwi.thresholds import WALL_LOSS

from common import print_table
from detection import detection_sizes

# In λ: the most by which a size may be off, the widest half of its interval, and the most by which
# a place or a width may be off.
SIZE, INTERVAL, PLACE = 0.15, 0.45, 0.3
# In λ: a call that lies further from every true flaw is false.
REACH = 1.0
# A face is in view if it faces some element within this angle, with nothing in between.
FACING = np.radians(20)
OUTCOMES = ("missed", "false call", "inconclusive", "wrong kind", "wrong size", "right")


def has_wall_loss(truth: dict) -> bool:
    if "faces" not in truth:
        return False
    return min(truth["faces"]["wall"]) < (1 - WALL_LOSS) * truth["thickness"]


def pairs_of(calls: list[fwi.Flaw], truth: dict) -> list[tuple[fwi.Flaw, dict]]:
    """Return each true flaw that was found, with its call."""
    lines = [shapely.MultiLineString(flaw["lines"]) for flaw in truth["flaws"]]
    outlines = [shapely.LineString(1e3 * np.array(flaw.outline)) for flaw in calls]
    gaps = shapely.distance(np.array(outlines, object)[:, None], np.array(lines, object))
    closest = zip(*linear_sum_assignment(gaps), strict=True)
    reach = REACH * truth["wavelength"]
    return [(calls[c], truth["flaws"][t]) for c, t in closest if gaps[c, t] < reach]


def holds(flaw: fwi.Flaw, true: dict, name: str) -> bool:
    low, high = flaw.interval[name]
    return 1e3 * low <= true[name] <= 1e3 * high


def is_sized(flaw: fwi.Flaw, true: dict, wavelength: float) -> bool:
    """Return whether its sizes, its place and its width are right."""
    sizes = ("extent",) if "extent" in true else ("height", "top")
    limits = dict.fromkeys(("offset", "top", "width"), PLACE) | dict.fromkeys(sizes, SIZE)
    errors = {name: abs(1e3 * getattr(flaw, name) - true[name]) / wavelength for name in limits}
    halves = [1e3 * np.ptp(flaw.interval[name]) / 2 / wavelength for name in sizes]
    return (
        all(errors[name] <= limits[name] for name in limits)
        and all(holds(flaw, true, name) for name in sizes)
        and max(halves) <= INTERVAL
    )


def score_of(result: fwi.Inspection, truth: dict) -> dict:
    """Return the worst of the `OUTCOMES` that applies, and all that the figures need."""
    calls, unit = [e for e in result.flaws if e.kind != "wall loss"], truth["wavelength"]
    pairs, losses = pairs_of(calls, truth), len(result.flaws) - len(calls)
    false_calls = len(calls) - len(pairs) + (0 if has_wall_loss(truth) else losses)
    lacks = len(pairs) < len(truth["flaws"]) or (has_wall_loss(truth) and not losses)
    applies = {
        "missed": lacks and result.verdict != "inconclusive",
        "false call": false_calls > 0,
        "inconclusive": result.verdict == "inconclusive",
        "wrong kind": any(flaw.kind != true["kind"] for flaw, true in pairs),
        "wrong size": not all(is_sized(flaw, true, unit) for flaw, true in pairs),
        "right": True,
    }
    return {
        "outcome": next(name for name in OUTCOMES if applies[name]),
        "flaws": len(truth["flaws"]),
        "heights": [true["height"] / unit for true in truth["flaws"]],
        "hits": [any(true is each for _, each in pairs) for true in truth["flaws"]],
        "faces": [error_of_the_faces(result, truth)]
        if result.outline and "outline" in truth
        else [],
        "is_sound": not (truth["flaws"] or has_wall_loss(truth)),
        "is_passed": result.verdict == "clear" or result.decision == "accept",
        "is_coarse": any(each["region"] in ("cladding", "weld") for each in result.materials),
        "is_coupled": result.case.coupling.is_given,
        "false_calls": false_calls,
        "errors": [(1e3 * flaw.height - true["height"]) / unit for flaw, true in pairs],
        "halves": [1e3 * np.ptp(flaw.interval["height"]) / 2 / unit for flaw, _ in pairs],
        "holds": [bool(holds(flaw, true, "height")) for flaw, true in pairs],
        "tfm": [errors_of_tfm(result, truth, true) for _, true in pairs if "faces" in truth],
    }


def error_of_the_faces(result: fwi.Inspection, truth: dict) -> float:
    """Return the RMS distance of the true faces in view from the fitted ones, in λ."""
    part = shapely.Polygon(truth["outline"][0], truth["outline"][1:])
    fitted = shapely.MultiLineString([1e3 * np.array([*e, e[0]]) for e in result.outline])
    elements = 1e3 * (result.elements[:, 0] - result.elements[:, 0].mean()) + 1e-3j
    gaps = []
    for ring in shapely.get_rings(shapely.segmentize(part, 0.1)):
        nodes = shapely.get_coordinates(ring) @ [1, 1j]
        for middle, side in zip((nodes[1:] + nodes[:-1]) / 2, np.diff(nodes), strict=True):
            slants = np.abs(((elements - middle) * side.conjugate()).real)
            slants /= np.abs(elements - middle) * abs(side)
            ray = middle + np.array([0.01, 1]) * (elements[slants.argmin()] - middle)
            is_clear = part.contains(shapely.LineString(np.column_stack([ray.real, ray.imag])))
            if middle.imag > 0 and slants.min() < np.sin(FACING) and is_clear:
                gaps.append(fitted.distance(shapely.Point(middle.real, middle.imag)))
    return float(np.sqrt(np.mean(np.square(gaps))) / truth["wavelength"])


def errors_of_tfm(result: fwi.Inspection, truth: dict, true: dict) -> dict[str, float]:
    """Return those of a height in λ, by view and method.

    TFM gets our calibration, and is told where the flaw is and which face it breaks.
    """
    unit, top, bottom = truth["wavelength"], true["top"], true["top"] + true["height"]
    offsets, tops, walls = (truth["faces"][name] for name in ("offset", "top", "wall"))
    x, depth = true["lines"][0][0]
    is_mouth = any(abs(np.interp(x, offsets, face) - depth) < 0.05 * unit for face in (tops, walls))
    mouths, errors = [depth] if is_mouth else [], {}
    for view in (e for e in drawing_of(result, None, ()).layers if e.unit == "dB over the noise"):
        near = np.abs(view.offsets - true["offset"]) < true["width"] / 2 + unit
        window = np.outer(near, (top - unit < view.depths) & (view.depths < bottom + unit))
        levels = np.where(window, view.values, -np.inf)
        bright = view.depths[(levels >= levels.max() - 6).any(axis=0)]
        peaks = np.argwhere(window & (view.values == ndimage.maximum_filter(view.values, 5)))
        tips = [view.depths[j] for i, j in sorted(peaks, key=lambda peak: -levels[*peak])]
        tips = [*mouths, *(e for e in tips if all(abs(e - mouth) > 0.3 * unit for mouth in mouths))]
        for method, ends in (("-6 dB", [*mouths, *bright]), ("tip echoes", tips[:2] or [0])):
            errors[f"{view.name}, {method}"] = float(np.ptp(ends) - true["height"]) / unit
    return errors


def rms(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if values else np.nan


def error_of_the_best_tfm(scores: list[dict]) -> float:
    """Return its RMS in λ, with the view and the method that do best in contact and on a wedge."""
    best = []
    for is_coupled in (False, True):
        flaws = [e for score in scores if score["is_coupled"] == is_coupled for e in score["tfm"]]
        errors = defaultdict(list)
        for name, error in (item for flaw in flaws for item in flaw.items()):
            errors[name].append(error)
        best += min((e for e in errors.values() if len(e) == len(flaws)), key=rms, default=[])
    return rms(best)


def print_figures(scores: list[dict]) -> None:
    """Print those of some parts together."""

    def all_of(key: str) -> list:
        return [value for score in scores for value in score[key]]

    errors, halves, held = all_of("errors"), all_of("halves"), all_of("holds")
    in_plates = [error for score in scores if score["tfm"] for error in score["errors"]]
    sound, flawed = [e for e in scores if e["is_sound"]], [e for e in scores if e["flaws"]]

    def found(some: list[dict]) -> str:
        return f"{sum(len(e['errors']) for e in some)} of {sum(e['flaws'] for e in some)}"

    figures = {
        "Parts that are right": f"{sum(e['outcome'] == 'right' for e in scores)} of {len(scores)}",
        "Flawed parts that are accepted or clear": sum(e["is_passed"] for e in flawed),
        "False calls": sum(e["false_calls"] for e in scores),
        "Flaws found": found(scores),
        "In cladding and austenitic welds": found([e for e in scores if e["is_coarse"]]),
        "RMS height error (λ)": f"{rms(errors):.3f}",
        "In plates, and TFM's there": f"{rms(in_plates):.3f}, {error_of_the_best_tfm(scores):.3f}",
        "Intervals of height that hold": f"{sum(held)} of {len(held)}",
        "Their median half-width (λ)": f"{np.median(halves or [np.nan]):.3f}",
        "Sound parts that are clear": f"{sum(e['is_passed'] for e in sound)} of {len(sound)}",
    }
    if faces := all_of("faces"):
        figures["RMS error of the fitted faces (λ)"] = f"{min(faces):.3f} to {max(faces):.3f}"
    if len(set(hits := all_of("hits"))) == 2:
        sizes = detection_sizes(np.array(all_of("heights")), np.array(hits))
        figures["a50, a90 and a90/95 (λ)"] = ", ".join(f"{size:.2f}" for size in sizes)
    print_table(["Figure", "Value"], list(figures.items()))
