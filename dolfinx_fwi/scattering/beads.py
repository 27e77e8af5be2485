"""The echoes of a weld's cap or root, which stands proud of a plate's face.

The waves that come to that face load a long piece of it, once with the bead and once flat. The
echoes of the piece's ends are alike in both, and so drop out of the difference.
"""

import numpy as np

from dolfinx_fwi.background.plate import DOWN, UP, Plate
from dolfinx_fwi.background.traces import Pairs, pulse_synthesis
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import chain, wall_beside

# In wavelengths, to either side.
_FACE = 4.0


def bead_traces(
    bead: np.ndarray,
    plate: Plate,
    layout: Layout,
    pulse: Wavelet,
    times: np.ndarray,
    highest: float,
    pairs: Pairs,
) -> np.ndarray:
    """(A-scans, samples), for an outline of x + i depth that runs from toe to toe."""
    omega, synthesis = pulse_synthesis(layout, pulse, times, highest, pairs)
    face, level = _FACE * plate.speed / pulse.frequency, bead[0].imag
    beside = wall_beside(bead[0], bead[-1], (face, face), loaded=True)
    box = np.array(
        [[bead[0].real - face, bead.imag.min()], [bead[-1].real + face, bead.imag.max()]]
    )
    reach, way = float(np.linalg.norm(np.ptp(box, axis=0))), DOWN if level > 0 else UP
    echoes = Echoes(
        Scene(plate, layout, box, reach, face, times[-1] - pulse.start, pairs, (way,)), omega
    )
    with_it, flat = (
        echoes.response(chain(each) + beside, multiples=False)
        for each in (bead, bead.real + 1j * level)
    )
    return np.asarray(((with_it - flat) @ synthesis).real)
