"""The .lbv files of a MIRA, an array of horizontally polarised shear waves for concrete.

No specification is public; the layout is inferred from two files. A header of 32 little-endian
integers is followed by big-endian samples, for the pairs (1, 2), (1, 3) … of its rows.
"""

from pathlib import Path

import numpy as np

from dolfinx_fwi.case.materials import MATERIALS
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.runtime.log import log

_HEADER = 32
# In the .cfg file beside it, the number of the line with the wave speed.
_SPEED_KEY = "25"
# In m/s, of shear waves in concrete and stone.
_SLOWEST, _FASTEST = 1000, 4000


def _header(path: Path) -> np.ndarray:
    return np.fromfile(path, "<i4", _HEADER).astype(int)


def is_lbv(path: Path) -> bool:
    """Return whether a file is one.

    It has no mark, but its header states its pairs and its length.
    """
    if len(header := _header(path)) < _HEADER:
        return False
    rows, scans, samples = header[[0, 10, 11]].tolist()
    size = 4 * _HEADER + 2 * scans * samples
    return bool(
        header[:4].min() > 0 and scans == rows * (rows - 1) // 2 and size == path.stat().st_size
    )


def read(path: Path) -> Capture:
    """Return the capture, with the wave speed of the .cfg file beside it or of its header."""
    rows, pitch, kilohertz, frequency, _, _, set_speed, *_ = _header(path).tolist()
    tx, rx = np.triu_indices(rows, 1)
    settings = path.with_suffix(".cfg")
    lines = settings.read_text("latin-1").splitlines() if settings.is_file() else []
    speed = dict(line.partition(":")[::2] for line in lines).get(_SPEED_KEY, "").strip()
    speeds = [int(speed) if speed.isdecimal() and len(speed) < 9 else 0, set_speed]
    plausible = [each for each in speeds if _SLOWEST < each < _FASTEST]
    usual = MATERIALS["concrete"].shear_speed
    if not plausible:
        log.warning("no plausible wave speed is stated, so concrete's %d m/s is taken", usual)
    return Capture(
        traces=np.fromfile(path, ">i2", offset=4 * _HEADER).reshape(len(tx), -1),
        tx=tx,
        rx=rx,
        time_step=1e-3 / kilohertz,
        positions=1e-3 * pitch * np.arange(rows),
        wave_speed=next(iter(plausible), usual),
        frequency=1e3 * frequency,
        polarisation="horizontal",
    )
