"""From probes, placements and laws, as files store them, to one list of elements."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.sections import MAX_ELEMENTS
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.runtime.errors import InputError

# In radians: a probe that is turned by less counts as straight. In a tank it is tilted by no more
# than the second figure.
_SLIGHT_TURN, _STEEPEST_TILT = np.radians([1.5, 40])
# Two A-scans at one place differ if their difference is somewhere so many times its usual power,
# and this share of their peak. Frames differ if this share of their A-scans do.
_OVER_THE_NOISE, _FAINTEST_CHANGE, _SHARE_THAT_DIFFERS = 15, 0.002, 0.02
UNLIKE_FRAMES = "frames that the file puts at one place differ by more than their noise"


def jitter_of(speed: float | None, frequency: float | None) -> float:
    """Return the error in a placement that matters little: 0.1 λ, or else 0.1 mm."""
    wavelength = (speed or np.nan) / (frequency or np.nan)
    return float(0.1 * wavelength if wavelength > 0 else 1e-4)


class Probe(NamedTuple):
    """Its elements, in `axes` that are given in the probe's own coordinates."""

    positions: np.ndarray
    widths: np.ndarray | None
    dead: np.ndarray
    axes: np.ndarray


class StoredLaw(NamedTuple):
    """The elements that take part, each by its probe's number and its own."""

    probes: np.ndarray
    elements: np.ndarray
    delays: np.ndarray
    weights: np.ndarray


class PlacedProbes:
    """Every element of every probe at every placement, as seen from the first of them.

    Args:
        probes: Those in use.
        poses: (placements, probes, 3, 3): origin, x and y axis in the laboratory.
        down: Into the part, in the first probe's own coordinates.
        jitter: Placements that differ by less across the array, or in height, count as in line.
    """

    def __init__(
        self, probes: list[Probe], poses: np.ndarray, down: np.ndarray, jitter: float
    ) -> None:
        self._probes, self._firsts = probes, np.cumsum([0, *(len(p.positions) for p in probes)])
        if len(poses) * self._firsts[-1] > MAX_ELEMENTS:
            raise InputError(
                f"{len(poses)} placements of {self._firsts[-1]} elements are over the limit of "
                f"{MAX_ELEMENTS} in all. Read one frame at a time (data.frame, or --frame)."
            )
        frame = probes[0].axes @ _axes(poses[0, 0])
        surface = surface_axes(probes[0], poses[0, 0], down)
        down, places = probes[0].axes @ down, []
        self._unsupported = ["the wedge has a roof angle"] if abs(down[1]) > _SLIGHT_TURN else []
        for placement in poses:
            for probe, pose in zip(probes, placement, strict=True):
                axes = probe.axes @ _axes(pose)
                middle = probe.positions.mean(axis=0)
                turn = axes @ frame.T
                is_slight = np.abs(turn - np.diag(np.sign(turn.diagonal()))).max() < _SLIGHT_TURN
                if down[2] < 1 and abs(axes[0] @ surface[1]) > _SLIGHT_TURN:
                    self._unsupported.append("the probe is turned from one placement to another")
                if down[2] < 1 or (is_slight and turn[2, 2] > 0):
                    turn = np.diag([np.sign(axes[0] @ surface[0])] * 2 + [1])
                origin = surface @ (pose[0] - poses[0, 0, 0] + middle @ axes)
                origin -= surface @ (probes[0].positions.mean(axis=0) @ frame)
                places.append(
                    origin + probes[0].positions.mean(axis=0) + (probe.positions - middle) @ turn
                )
        alone = len(places) == 1
        self._positions = probes[0].positions if alone else np.vstack(places).round(9)
        for values in self._positions.T[1:] if not alone else ():
            if np.ptp(values) < jitter:
                values[:] = values[0]
        self._groups = np.repeat(np.arange(len(places)), [len(each) for each in places])

    def capture(
        self,
        traces: np.ndarray,
        placements: np.ndarray,
        sending: list[StoredLaw],
        receiving: list[StoredLaw],
        time_step: float,
        start_time: float,
    ) -> Capture:
        """Return the capture of some frames, with each A-scan's placement as (frames, A-scans)."""
        self._require_usable(sending, receiving)
        frames = len(placements)
        offsets = placements.ravel() * self._firsts[-1]
        tx, rx = (
            offsets + np.tile([self._numbers(e)[0] for e in laws], frames)
            for laws in (sending, receiving)
        )
        delays, weights = np.array([(law.delays[0], law.weights[0]) for law in receiving]).T
        laws = None
        if all(len(law.elements) == 1 for law in sending):
            delays = delays + [law.delays[0] for law in sending]
            weights = weights * [law.weights[0] for law in sending]
        else:
            laws, tx = self._laws(sending * frames, offsets)
        if np.any(weights != 1):
            traces = traces / np.tile(weights, frames)[:, None]
        dead = np.concatenate(
            [p.dead + first for p, first in zip(self._probes, self._firsts, strict=False)]
        )
        unsupported = list(self._unsupported)
        if np.ptp(delays) > 0.01 * time_step:
            unsupported.append("the laws delay the elements by different times")
        capture = Capture(
            traces=traces,
            tx=tx,
            rx=rx,
            time_step=time_step,
            start_time=start_time - delays[0],
            positions=self._positions,
            dead=np.isin(np.arange(len(self._positions)) % self._firsts[-1], dead),
            laws=laws,
            probes=self._groups if self._groups.any() else None,
            unsupported=tuple(unsupported),
        )
        return self._with_widths(averaged(capture) if frames > 1 else capture)

    def _with_widths(self, capture: Capture) -> Capture:
        """Return a capture with its elements' widths, if every probe states them."""
        known = [probe.widths for probe in self._probes if probe.widths is not None]
        if len(known) < len(self._probes):
            return capture
        repeats = len(self._positions) // self._firsts[-1]
        return replace(capture, widths=np.vstack(known * repeats))

    def _require_usable(self, sending: list[StoredLaw], receiving: list[StoredLaw]) -> None:
        if any(len(law.elements) > 1 for law in receiving):
            raise InputError(
                "not raw signals: several elements are summed on receiving, as in a sector scan. "
                "Record each element's own A-scan."
            )
        sizes = np.diff(self._firsts)
        for law in sending + receiving:
            if np.any((law.elements < 0) | (law.elements >= sizes[law.probes])):
                raise InputError(
                    "a law names an element that its probe does not have. Export it again."
                )

    def _numbers(self, law: StoredLaw) -> np.ndarray:
        return np.asarray(self._firsts[law.probes] + law.elements)

    def _laws(self, sending: list[StoredLaw], offsets: np.ndarray) -> tuple[Laws, np.ndarray]:
        """Return a law for each one at each placement, and each A-scan's port."""
        ports: dict[tuple[int, int], int] = {}
        rows: list[np.ndarray] = []
        for law, offset in zip(sending, offsets.tolist(), strict=True):
            if ports.setdefault((id(law), offset), len(ports)) == len(rows):
                rows.append(np.zeros((2, len(self._positions))))
                rows[-1][:, offset + self._numbers(law)] = law.delays, law.weights
        tx = [ports[id(law), offset] for law, offset in zip(sending, offsets.tolist(), strict=True)]
        return Laws(*np.swapaxes(rows, 0, 1)), len(self._positions) + np.array(tx)


def _axes(pose: np.ndarray) -> np.ndarray:
    """Return a probe's three axes in the laboratory, as rows."""
    _, x, y = pose
    if not np.cross(x, y).any():
        return np.eye(3)
    x, z = (each / np.linalg.norm(each) for each in (x, np.cross(x, y)))
    return np.array([x, np.cross(z, x), z])


def surface_axes(probe: Probe, pose: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Return the directions along the array, across it and into the part, as rows."""
    down = probe.axes @ down
    # Positions lie flat on the surface, and the coupling lifts them again.
    along = np.eye(3)[0] - down[0] * down
    along /= np.linalg.norm(along)
    return np.asarray(np.array([along, np.cross(down, along), down]) @ probe.axes @ _axes(pose))


def travelled(probe: Probe, poses: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Return the place of each pose along the array and across it, (poses, 2).

    Across the array that is the distance travelled, which round a pipe is an arc. It counts as the
    encoder does.
    """
    turns, which = np.unique(poses * [[0], [1], [1]], return_inverse=True, axis=0)
    axes = np.array([surface_axes(probe, turn, down) for turn in turns])[which]
    along, across, _ = axes[0]
    way = np.sign(across[np.abs(across).argmax()])
    # A probe that is turned round on the surface goes on counting as before.
    forwards = np.where(axes[:, 0] @ along < -0.5, -way, way)[:, None] * axes[:, 1]
    middles = forwards[1:] + forwards[:-1]
    cosines = np.linalg.norm(middles, axis=1).clip(1e-9, 2) / 2
    chords = np.sum(np.diff(poses[:, 0], axis=0) * middles, axis=1) / (2 * cosines)
    arcs = chords / np.sinc(np.arccos(cosines) / np.pi)
    places = np.cumsum([poses[0, 0] @ forwards[0], *arcs]).round(12)
    return np.column_stack([poses[:, 0] @ along, places])


def down_from_a_level_scan(poses: np.ndarray, jitter: float) -> np.ndarray:
    """Return the direction into the part, for a probe that is moved along the surface in a tank."""
    moves = (poses[:, 0, 0] - poses[0, 0, 0]) @ _axes(poses[0, 0]).T
    x, _, z = moves[np.abs(moves[:, 0]).argmax()]
    if abs(z) < jitter or abs(z) > abs(x) * np.tan(_STEEPEST_TILT):
        return np.eye(3)[2]
    return np.asarray(np.array([-z, 0, x]) / np.hypot(x, z) * np.sign(x))


def averaged(capture: Capture) -> Capture:
    """Return the capture with the mean of the frames at each placement.

    If those differ, it cannot be used.
    """
    tx, rx, traces = capture.tx, capture.rx, capture.traces
    _, first, which, counts = np.unique([tx, rx], True, True, True, axis=1)
    if not len(repeats := np.flatnonzero(counts[which] > 1)):
        return capture
    order = np.argsort(first)
    mean = sparse.csr_array((1 / counts[which], (which, np.arange(len(which)))), dtype="f") @ traces
    unlike = [UNLIKE_FRAMES] * _differ(traces[repeats], mean[which[repeats]])
    return replace(
        capture,
        traces=mean[order],
        tx=tx[first[order]],
        rx=rx[first[order]],
        notes=capture.notes | {"Averaged": f"{counts.mean():.3g} frames at each place"},
        unsupported=(*capture.unsupported, *unlike),
    )


def _differ(traces: np.ndarray, means: np.ndarray) -> bool:
    """Return whether frames differ by an echo that comes and goes. Noise is spread evenly in time.

    The first fifth is passed over, since a probe's ring-down is never quite the same.
    """
    traces, means = (each[:, each.shape[1] // 5 :].astype(float) for each in (traces, means))
    gains = np.sum(traces * means, axis=1) / (np.sum(means**2, axis=1) + 1e-300)
    power = ndimage.uniform_filter1d((traces - gains[:, None] * means) ** 2, 12, axis=1)
    floor = np.median(power, axis=1) + (_FAINTEST_CHANGE * np.abs(means).max(axis=1)) ** 2
    has_echo = power.max(axis=1) > _OVER_THE_NOISE * floor
    return bool(has_echo.mean() > _SHARE_THAT_DIFFERS or np.mean(np.abs(gains - 1) > 0.5) > 0.3)


def side_by_side(frames: list[Capture], along: np.ndarray) -> Capture:
    """Return one capture from the frames of one probe at some places along its array."""
    first = frames[0]
    if len(frames) == 1 or first.positions is None:
        return first
    places, which = np.unique(along.round(9), return_inverse=True)
    count, elements = len(places), first.elements
    if count * elements > MAX_ELEMENTS:
        raise InputError(
            f"{count} placements of {elements} elements are over the limit of {MAX_ELEMENTS} in "
            "all. Read one frame at a time (data.frame, or --frame)."
        )
    laws = 0 if first.laws is None else len(first.laws.delays)
    fired = np.where(first.tx < elements, elements, laws) * which[:, None]
    tx = first.tx + (first.tx >= elements) * (count - 1) * elements + fired
    rx = first.rx + elements * which[:, None]
    whole = replace(
        first,
        traces=np.vstack([each.traces for each in frames]),
        tx=tx.ravel(),
        rx=rx.ravel(),
        positions=np.vstack([first.positions + np.array([x, 0, 0]) for x in places]),
        widths=None if first.widths is None else np.tile(first.widths, (count, 1)),
        dead=np.isin(np.arange(count * elements) % elements, first.dead),
        laws=first.laws and first.laws.repeated(count),
        probes=np.repeat(np.arange(count), elements) if count > 1 else None,
    )
    return averaged(whole)
