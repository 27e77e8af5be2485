"""Who fires and who listens.

A port is an element or a law. Elements count from 0, and laws count on from the last element.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Laws:
    """Firings of several elements at once, such as plane waves.

    Args:
        delays: (laws, elements), in seconds after time 0.
        weights: Likewise; 0 where an element stays silent.
    """

    delays: np.ndarray
    weights: np.ndarray

    def __post_init__(self) -> None:
        delays, weights = (np.atleast_2d(np.asarray(e, float)) for e in (self.delays, self.weights))
        if not (
            delays.shape == weights.shape
            and np.isfinite(delays + weights).all()
            and weights.any(axis=1).all()
        ):
            raise InputError(
                "laws need finite delays and weights of one shape, (laws, elements), and each "
                "must fire some element."
            )
        object.__setattr__(self, "delays", delays)
        object.__setattr__(self, "weights", weights)

    @classmethod
    def plane_waves(cls, along: np.ndarray, angles: tuple[float, ...], speed: float) -> "Laws":
        """Return plane waves steered towards the last element by angles in degrees.

        The earliest fires at time 0.
        """
        delays = np.outer(np.sin(np.radians(angles)), along) / speed
        return cls(delays - delays.min(axis=1, keepdims=True), np.ones(delays.shape))

    def repeated(self, placements: int) -> "Laws":
        """Return the same laws at each placement of a scan."""
        return Laws(*(block_diag(*[each] * placements) for each in (self.delays, self.weights)))

    def spectra(self, omega: np.ndarray) -> np.ndarray:
        """Return each element's factor, (frequencies, laws, elements)."""
        return np.asarray(self.weights * np.exp(-1j * omega[:, None, None] * self.delays))


def stated_laws(case: Case, along: np.ndarray, speed: float) -> Laws | None:
    """Return the laws of `[array]`, for one placement.

    `speed` is that of the material under the elements.
    """
    parts = [Laws.plane_waves(along, case.array.plane_waves, speed)]
    for number, law in enumerate(case.array.laws, 1):
        weights = np.array(law.weights or np.ones(len(along)))
        if not (len(law.delays) == len(weights) == len(along) and weights.any()):
            message = f"give {len(along)} delays and weights, one an element, and fire some."
            raise key_error(case, f"array.laws[{number}]", message)
        if not 0 <= min(law.delays) <= max(law.delays) < 1e-2:
            raise key_error(case, f"array.laws[{number}]", f"delays run from 0 on. {UNITS_HINT}")
        parts.append(Laws(np.array(law.delays), weights))
    delays, weights = (
        np.vstack([getattr(p, name) for p in parts]) for name in ("delays", "weights")
    )
    return Laws(delays, weights) if len(delays) else None


def stated_pairs(case: Case, elements: int, laws: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the firing port and the receiving element of each A-scan that `simulate` records."""
    array, placements = case.array, max(len(case.array.scan), 1)
    each = elements // placements
    for key in ("sending", "receiving"):
        if max(getattr(array, key) or [1]) > each:
            raise key_error(case, f"array.{key}", f"the probe has elements 1 to {each} only.")
    sending, receiving = (
        np.unique(chosen or range(1, each + 1)) - 1 for chosen in (array.sending, array.receiving)
    )
    pairs = []
    for number in range(placements):
        own = elements + np.array_split(np.arange(laws), placements)[number]
        fired = np.append(number * each + sending, own) if array.sending or not laws else own
        pairs.append(np.meshgrid(fired, number * each + receiving, indexing="ij"))
    return np.ravel([tx for tx, _ in pairs]), np.ravel([rx for _, rx in pairs])
