"""What a page's script draws of one section: its views, its flaws and some A-scans."""

from typing import Any

import numpy as np
from scipy.signal import resample

from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.report.drawing import Drawing, Layer
from dolfinx_fwi.report.packing import as_lists, packed
from dolfinx_fwi.report.scenes import MM

# These keep the file under 10 MB, of which Plotly takes half.
_PIXELS_IN_ALL, _MOST_SCANS, _MOST_SAMPLES = 2_200_000, 80, 3000
_FINER = 3


def first_view(subject: Inspection | Result, drawing: Drawing) -> str | None:
    """Return the one that shows the first flaw or indication best, or else the first."""
    found: list[Flaw | Spot] = []
    if isinstance(subject, Inspection):
        found = [*subject.flaws, *subject.indications]
    names = [layer.name for layer in drawing.layers]
    return next(
        (name for each in found for name in each.views if name in names),
        names[0] if names else None,
    )


def _layer(layer: Layer, stride: int) -> dict[str, Any]:
    offsets, depths = (each[::stride].round(4).tolist() for each in (layer.offsets, layer.depths))
    values = packed(layer.values[::stride, ::stride].T)
    return {"name": layer.name, "unit": layer.unit, "x": offsets, "y": depths, "values": values}


def section_plots(subject: Inspection | Result, drawing: Drawing) -> dict[str, Any]:
    """Return the data of report.js."""
    stride = int(np.ceil(np.sqrt(sum(e.values.size for e in drawing.layers) / _PIXELS_IN_ALL))) or 1
    flaws = subject.flaws if isinstance(subject, Inspection) else []
    pulse = subject._measurement.pulse
    fine = pulse and resample(pulse.samples, 4 * len(pulse.samples), pulse.times)
    return {
        "script": "report.js",
        "extent": drawing.extent.T.tolist(),
        "highest": drawing.highest,
        "elements": as_lists([drawing.elements])[0],
        "spots": as_lists([drawing.spots])[0],
        "lines": {name: as_lists(lines) for name, lines in drawing.lines.items()},
        "uninspected": as_lists(drawing.uninspected()),
        "outlines": as_lists(drawing.flaws),
        "layers": [_layer(layer, stride) for layer in drawing.layers],
        "view": first_view(subject, drawing),
        "flaws": [
            {
                "interval": [MM * each for each in flaw.interval["height"]],
                "views": flaw.views,
                "scan": as_lists([np.reshape(flaw.misfit_by_height, (-1, 2)) * [MM, 100]])[0],
                "rival": as_lists([MM * np.array(flaw.rival["outline"])]) if flaw.rival else [],
            }
            for flaw in flaws
        ],
        "scans": _scans(subject),
        "pulse": fine
        and as_lists([np.column_stack([1e6 * fine[1], fine[0] / np.abs(fine[0]).max()])])[0],
        "misfit": [100 * each for each in subject.misfit] if isinstance(subject, Result) else [],
    }


def _scans(subject: Inspection | Result) -> dict[str, Any]:
    """Return some A-scans as measured and as fitted, with their gates, or else the raw ones."""
    capture = subject._measurement.data.capture
    if isinstance(subject, Inspection) and subject._residuals:
        before, after = subject._residuals
        tx, rx, times = before.second, before.first, before.times
        rows, words = _some(tx, rx), "Less the sound part's echoes"
        signals = [each.real[rows] for each in (before.signals, before.signals - after.signals)]
        gates = before.usable[rows]
    elif gather := subject._gather:
        tx = np.full(len(gather.receivers), gather.element)
        rx = gather.receivers
        times = gather.times
        rows, words = _some(tx, rx), "Gated and band-passed"
        signals, gates = [gather.measured[rows], gather.simulated[rows]], gather.gates[rows]
    else:
        tx, rx, times = capture.tx, capture.rx, capture.times
        rows, words = _some(tx, rx), "As recorded"
        signals = [capture.traces[rows]]
        gates = subject._measurement.gate.window(times) * np.ones((len(rows), 1))
    count = min(_FINER * len(times), _MOST_SAMPLES)
    length = len(times) * (times[1] - times[0])
    measured, *fitted = (resample(each.astype(float), count, axis=1) for each in signals)
    sizes = np.abs(measured).max(axis=1, keepdims=True) + 1e-300
    ports = [
        f"element {n + 1}" if n < capture.elements else f"law {n - capture.elements + 1}"
        for n in tx[rows]
    ]
    return {
        "words": words,
        "labels": [f"{port} to element {n + 1}" for port, n in zip(ports, rx[rows], strict=True)],
        "start": 1e6 * float(times[0]),
        "step": 1e6 * float(length) / count,
        "measured": packed(measured / sizes),
        "fitted": packed(np.clip(fitted[0] / sizes, -1.5, 1.5)) if fitted else None,
        "gates": packed(gates[:, np.arange(count) * len(times) // count]),
    }


def _some(tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
    """Return the closest pairs first, then others evenly."""
    order, half = np.lexsort((rx, np.abs(tx - rx) * (tx.max() <= rx.max() + 1))), _MOST_SCANS // 2
    near = order[: rx.max() + 1]
    return np.concatenate([each[:: len(each) // half + 1] for each in (near, order[len(near) :])])
