"""What a capture holds, in a few figures."""

from typing import Any

import numpy as np

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.quality import clipped_samples


def facts_of(capture: Capture, has_time_step: bool, frames: int, sequences: int) -> dict[str, Any]:
    """Return a capture's facts as plain values. None stands for what the file does not say."""
    elements, positions = capture.elements, capture.positions
    pairs = len(set(zip(capture.tx, capture.rx, strict=True)))
    either_way = len(set(map(frozenset, zip(capture.tx, capture.rx, strict=True))))
    whole = either_way == elements * (elements + 1) // 2
    spacings = (
        np.zeros(0) if positions is None else np.linalg.norm(np.diff(positions, axis=0), axis=1)
    )
    return {
        "elements": elements,
        "traces": len(capture.traces),
        "samples": len(capture.times),
        "time_step": capture.time_step if has_time_step else None,
        "start_time": capture.start_time,
        "wave_speed": capture.wave_speed,
        "shear_speed": capture.shear_speed,
        "frequency": capture.frequency,
        "pattern": "full matrix" if pairs == elements**2 else "half matrix" if whole else "sparse",
        "pairs": pairs,
        "laws": 0 if capture.laws is None else len(capture.laws.delays),
        "placements": 1 if capture.probes is None else int(capture.probes.max()) + 1,
        "coupling": capture.coupling.given or "contact",
        "probe": None if positions is None else "2D" if np.ptp(positions[:, 1]) else "linear",
        "pitch": float(f"{np.median(spacings):.6g}") if len(spacings) else None,
        "dead_elements": (capture.dead + 1).tolist(),
        "clipped_traces": int(clipped_samples(capture.traces).any(axis=1).sum()),
        "frames": frames,
        "sequences": sequences,
        "thickness": capture.thickness,
        "unsupported": list(capture.unsupported),
    }
