"""From probes, placements and laws, as files store them, to one list of elements."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.sections import MAX_ELEMENTS
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.runtime.errors import InputError


class Probe(NamedTuple):
    """Its elements, in `axes` that are given in the probe's own coordinates."""

    positions: np.ndarray
    widths: np.ndarray | None
    dead: np.ndarray
    axes: np.ndarray


class Law(NamedTuple):
    """The elements that take part, each by its probe's number and its own."""

    probes: np.ndarray
    elements: np.ndarray
    delays: np.ndarray
    weights: np.ndarray


class Scan:
    """Every element of every probe at every placement, as seen from the first of them.

    Args:
        probes: Those in use.
        poses: (placements, probes, 3, 3): origin, x and y axis in the laboratory.
        down: Into the part, in the first probe's own coordinates.
    """

    def __init__(self, probes: list[Probe], poses: np.ndarray, down: np.ndarray) -> None:
        self._probes, self._firsts = probes, np.cumsum([0, *(len(p.positions) for p in probes)])
        if len(poses) * self._firsts[-1] > MAX_ELEMENTS:
            raise InputError(
                f"{len(poses)} placements of {self._firsts[-1]} elements are over the limit of "
                f"{MAX_ELEMENTS} in all. Read one frame at a time (data.frame, or --frame)."
            )
        frame = probes[0].axes @ _axes(poses[0, 0])
        down = probes[0].axes @ down
        # Positions lie flat on the surface, and the coupling lifts them again.
        along = np.eye(3)[0] - down[0] * down
        along /= np.linalg.norm(along)
        surface, places = np.array([along, np.cross(down, along), down]) @ frame, []
        for placement in poses:
            for probe, pose in zip(probes, placement, strict=True):
                axes, middle = probe.axes @ _axes(pose), probe.positions.mean(axis=0)
                turn = axes @ frame.T
                if down[2] < 1:
                    turn = np.diag([np.sign(axes[0] @ surface[0])] * 2 + [1])
                origin = surface @ (pose[0] - poses[0, 0, 0] + middle @ axes)
                origin -= surface @ (probes[0].positions.mean(axis=0) @ frame)
                places.append(
                    origin + probes[0].positions.mean(axis=0) + (probe.positions - middle) @ turn
                )
        alone = len(places) == 1
        self._positions = probes[0].positions if alone else np.vstack(places).round(9)
        self._groups = np.repeat(np.arange(len(places)), [len(each) for each in places])

    def capture(
        self,
        traces: np.ndarray,
        placements: np.ndarray,
        sending: list[Law],
        receiving: list[Law],
        time_step: float,
        start_time: float,
    ) -> Capture:
        """From the A-scans of some frames, with each one's placement as (frames, A-scans)."""
        if any(len(law.elements) > 1 for law in receiving):
            raise InputError(
                "not raw signals: several elements are summed on receiving, as in a sector scan. "
                "Record each element's own A-scan."
            )
        sizes, frames = np.diff(self._firsts), len(placements)
        if any(
            np.any((law.elements < 0) | (law.elements >= sizes[law.probes]))
            for law in sending + receiving
        ):
            raise InputError(
                "a law names an element that its probe does not have. Export it again."
            )
        offsets = placements.ravel() * self._firsts[-1]
        tx, rx = (
            offsets + np.tile([self._numbers(e)[0] for e in laws], frames)
            for laws in (sending, receiving)
        )
        delays, weights = np.array([(law.delays[0], law.weights[0]) for law in receiving]).T
        laws = None
        if all(len(law.elements) == 1 for law in sending):
            delays, weights = (
                delays + [law.delays[0] for law in sending],
                weights * [law.weights[0] for law in sending],
            )
        else:
            laws, tx = self._laws(sending * frames, offsets)
        if np.any(weights != 1):
            traces = traces / np.tile(weights, frames)[:, None]
        if frames > 1:
            traces, tx, rx = _averaged(traces, tx, rx)
        repeats, widths = len(self._positions) // self._firsts[-1], [p.widths for p in self._probes]
        dead = np.concatenate(
            [p.dead + first for p, first in zip(self._probes, self._firsts, strict=False)]
        )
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
            unsupported=("the laws delay the elements by different times",)
            * bool(np.ptp(delays) > 0.01 * time_step),
        )
        known = [each for each in widths if each is not None]
        return (
            replace(capture, widths=np.vstack(known * repeats))
            if len(known) == len(widths)
            else capture
        )

    def _numbers(self, law: Law) -> np.ndarray:
        return np.asarray(self._firsts[law.probes] + law.elements)

    def _laws(self, sending: list[Law], offsets: np.ndarray) -> tuple[Laws, np.ndarray]:
        """One for each law at each placement, and each A-scan's port."""
        ports: dict[tuple[int, int], int] = {}
        rows: list[np.ndarray] = []
        for law, offset in zip(sending, offsets.tolist(), strict=True):
            if ports.setdefault((id(law), offset), len(ports)) == len(rows):
                rows.append(np.zeros((2, len(self._positions))))
                rows[-1][:, offset + self._numbers(law)] = law.delays, law.weights
        tx = [ports[id(law), offset] for law, offset in zip(sending, offsets.tolist(), strict=True)]
        return Laws(*np.swapaxes(rows, 0, 1)), len(self._positions) + np.array(tx)


def _axes(pose: np.ndarray) -> np.ndarray:
    """A probe's three axes in the laboratory, as rows."""
    _, x, y = pose
    if not np.cross(x, y).any():
        return np.eye(3)
    x, z = (each / np.linalg.norm(each) for each in (x, np.cross(x, y)))
    return np.array([x, np.cross(z, x), z])


def _averaged(traces: np.ndarray, tx: np.ndarray, rx: np.ndarray) -> tuple[np.ndarray, ...]:
    """Frames at one placement repeat each other."""
    _, first, which, counts = np.unique([tx, rx], True, True, True, axis=1)
    order = np.argsort(first)
    mean = sparse.csr_array((1 / counts[which], (which, np.arange(len(which)))), dtype="f")
    return mean[order] @ traces.astype(np.float32), tx[first[order]], rx[first[order]]
