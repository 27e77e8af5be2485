"""A capture from a bare array of samples, and from what the user says of its axes."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.sections import MAX_ELEMENTS
from dolfinx_fwi.case.table import nearest
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.quality import recorded_part
from dolfinx_fwi.runtime.errors import InputError

AXES = ("position", "firing", "receiver", "pair", "time")


@dataclass(frozen=True)
class Arrangement:
    """What an array of samples leaves unsaid. Messages name the flags of `convert`.

    Attributes:
        axes: One of `AXES` for each. A "pair" runs over a full or a half matrix, firing by firing.
        pitch: Between elements; `step` is between positions along the array.
        plane_waves: The angle of each firing, if all elements fire at once.
        speed: Of the material under the elements, which steers them.
    """

    axes: tuple[str, ...]
    time_step: float
    start_time: float
    pitch: float | None
    step: float | None
    plane_waves: tuple[float, ...]
    speed: float | None

    def capture(self, samples: np.ndarray) -> Capture:
        """Return the capture with its elements, laws and placements."""
        samples = self._ordered(samples)
        placements, firings, receivers, pairs, _ = samples.shape
        elements, tx, rx = self._pairs(firings, receivers, pairs)
        for flag, length, count in (
            ("--pitch", self.pitch, elements),
            ("--step", self.step, placements),
        ):
            if count > 1 and not length:
                raise InputError(f'{flag} is missing. Give the distance, as in "0.6 mm".')
        if placements * elements > MAX_ELEMENTS:
            raise InputError(f"--axes: {placements} × {elements} elements are over {MAX_ELEMENTS}.")
        along, laws = (self.pitch or 0) * np.arange(elements), None
        number = np.arange(placements)[:, None]
        if self.plane_waves:
            if any(self.plane_waves) and not self.speed:
                raise InputError("--plane-waves: steering needs a speed. Add --wave-speed.")
            laws = Laws.plane_waves(along, self.plane_waves, self.speed or 1).repeated(placements)
        return Capture(
            traces=recorded_part(samples.reshape(-1, samples.shape[-1])),
            tx=tx + (placements * elements + number * firings if laws else number * elements),
            rx=rx + number * elements,
            time_step=self.time_step,
            start_time=self.start_time,
            positions=(along + (self.step or 0) * number).ravel(),
            laws=laws,
            probes=np.repeat(number, elements) if placements > 1 else None,
        )

    def _ordered(self, samples: np.ndarray) -> np.ndarray:
        for name in set(self.axes) - set(AXES):
            raise InputError(f"--axes: there is no axis {name!r}. {nearest(name, AXES)}")
        if not (len(set(self.axes)) == len(self.axes) == samples.ndim and "time" in self.axes):
            raise InputError(
                f"--axes: the samples have the shape {samples.shape}. Name each axis once, and "
                "one of them time."
            )
        if "pair" in self.axes and {"firing", "receiver"} & set(self.axes):
            raise InputError("--axes: pair stands for firing and receiver. Give one or the other.")
        names = [*self.axes, *(name for name in AXES if name not in self.axes)]
        padded = samples.reshape(*samples.shape, *[1] * (len(AXES) - samples.ndim))
        return padded.transpose([names.index(name) for name in AXES])

    def _pairs(
        self, firings: int, receivers: int, pairs: int
    ) -> tuple[int, np.ndarray, np.ndarray]:
        if self.plane_waves or pairs == 1:
            if firings != (wanted := len(self.plane_waves) or receivers) or pairs > 1:
                raise InputError(
                    f"--axes: there are {firings} firings of {receivers} receivers, not {wanted}. "
                    "Give --plane-waves an angle for each firing, or correct the axes."
                )
            return receivers, *np.indices((firings, receivers)).reshape(2, -1)
        full = round(np.sqrt(pairs))
        half = round(np.sqrt(2 * pairs + 0.25) - 0.5)
        is_full, is_half = full**2 == pairs, half * (half + 1) // 2 == pairs
        if is_full == is_half:
            raise InputError(
                f"--axes: {pairs} pairs do not show whether the matrix is full or half. "
                "Save them as a .npz with tx and rx."
            )
        tx, rx = np.indices((full, full)).reshape(2, -1) if is_full else np.triu_indices(half)
        return (full if is_full else half), tx, rx
