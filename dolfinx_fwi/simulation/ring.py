"""The ring of a box: the forces that drive it, and the traces that its readings give.

Let u₀ be the known field, and w be 1 on the box's nodes and 0 outside. Then v = u - (1 - w) u₀
obeys the usual equation L v = F, with the force F = L w u₀ - w L u₀ on one ring of cells. By
reciprocity a flaw changes the array's traces by Fᵀ (v - v at γ = 1), at each frequency.
"""

import numpy as np
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.data.resampling import Clock
from dolfinx_fwi.planning.plan import BoxPlan
from dolfinx_fwi.runtime.parallel import summed

# Firings are dropped if together they carry under this share of the energy that reaches the ring.
_LOST_ENERGY = 1e-4
# Firings come in multiples of a vector's lanes, which cost the same whether used or idle.
_LANES = 8
_PORTS_AT_ONCE = 256


def commutator(rows: sparse.csr_array, inside: np.ndarray, first: int) -> sparse.csr_array:
    """Return L w - w L, in some rows of L from the row `first` on."""
    own = np.repeat(inside[first : first + rows.shape[0]], np.diff(rows.indptr))
    kept = np.flatnonzero(inside[rows.indices] != own)
    values = np.where(own[kept], -1, 1) * rows.data[kept]
    result = sparse.csr_array(
        (values, rows.indices[kept], np.searchsorted(kept, rows.indptr)), rows.shape
    )
    result.eliminate_zeros()
    return result


def response_times(plan: BoxPlan, clock: Clock) -> np.ndarray:
    """Return when the known field of an impulse is needed."""
    step = 0.5 / plan.low_pass.stopped
    return plan.earliest + step * np.arange(clock.steps * clock.step / step + 1)


class Ring:
    """A trace operator from readings (ports × firings, samples) to (receivers × firings, samples).

    Args:
        plan: Of the box.
        clock: Of its march.
        stiffness: K's commutator between the ring's unknowns; `mass` is M's.
        response: The known field there, (`response_times`, ports, elements).
        dtype: The stepper's.
        comm: The ranks that march the box together. They share the frequencies, and every method
            is collective.
    """

    def __init__(
        self,
        plan: BoxPlan,
        clock: Clock,
        stiffness: sparse.csr_array,
        mass: sparse.csr_array,
        response: np.ndarray,
        dtype: type,
        comm: MPI.Intracomm,
    ) -> None:
        times = response_times(plan, clock)
        kind = np.result_type(dtype, 1j)
        self._shots, self._laws, self._comm = plan.shots, plan.experiment.layout.laws, comm
        # Twice the march's length keeps the convolutions from wrapping around.
        period = 2 * (times[-1] - times[0]) + np.ptp(plan.pulse.times) * (
            np.ptp(plan.pulse.times) > np.ptp(times)
        )
        top = min(0.9 * plan.low_pass.stopped, 0.3 / clock.step)
        frequencies = np.arange(0.5, top * period)[comm.rank :: comm.size] / period
        omega = 2 * np.pi * frequencies
        fade = ramp((times[-1] - times) / (0.2 * plan.low_pass.reach))
        transform = (np.exp(-1j * np.outer(omega, times)) * fade * (times[1] - times[0])).astype(
            kind
        )
        self._forces = np.empty((len(omega), *response.shape[1:]), kind)
        for first in range(0, response.shape[1], _PORTS_AT_ONCE):
            some = slice(first, first + _PORTS_AT_ONCE)
            values: np.ndarray = response[:, some].reshape(len(times), -1).astype(dtype, copy=False)
            self._forces[:, some] = _complex_product(transform, values, len(response[0, some]))
        for force, each in zip(self._forces, omega, strict=True):
            force[:] = (stiffness - each**2 * mass) @ force

        self._omega, stride = omega, plan.stride(clock.step)
        turn = np.pi * frequencies * clock.step
        stepped, haste = (np.arcsin(turn) / turn, (1 - turn**2) ** -0.5) if clock.warped else (1, 1)
        elapsed = clock.step * np.arange(0, clock.steps, stride)
        phases = np.exp(1j * (np.outer(elapsed, omega * stepped) + omega * clock.start))
        if stride > 1:
            phases /= np.sinc(frequencies * stepped * stride * clock.step) ** 4
        self._pulse = plan.pulse.spectrum(frequencies)
        self._to_signals = (2 / period * haste * self._pulse * phases).astype(kind)
        self._from_readings = (clock.step * phases.conj().T).astype(kind)
        samples = plan.timing.times
        reached = samples >= clock.start + plan.earliest
        self._to_traces = (
            2 / period * np.exp(1j * np.outer(samples, omega)) * reached[:, None]
        ).astype(kind)

    def firings(self) -> np.ndarray:
        """Return orthonormal weights (shots, firings) that span all that the shots send in."""
        gram = np.zeros((len(self._shots),) * 2)
        for force, fired, size in zip(
            self._forces, self._fired(), np.abs(self._pulse) ** 2, strict=True
        ):
            chosen = force @ fired
            gram += size * (chosen.conj().T @ chosen).real
        energies, weights = np.linalg.eigh(summed(self._comm, gram))
        needed = int(np.sum(np.cumsum(energies) > _LOST_ENERGY * energies.sum()))
        return np.asarray(weights[:, ::-1][:, : -(-max(1, needed) // _LANES) * _LANES])

    def signals(self, weights: np.ndarray) -> np.ndarray:
        """Return the signals (samples, ports, firings) that give the shots these weights."""
        return self._in_time(self._to_signals, self._forces @ (self._fired() @ weights))

    def _fired(self) -> np.ndarray:
        """Return each element's factor in each shot, (frequencies, elements, shots)."""
        ports = np.eye(self._forces.shape[2])[None].repeat(len(self._omega), axis=0)
        if self._laws is not None:
            ports = np.hstack([ports, self._laws.spectra(self._omega)])
        return np.asarray(ports[:, self._shots].mT, self._forces.dtype)

    def apply(self, traces: np.ndarray) -> np.ndarray:
        spectra = _complex_product(self._from_readings, traces.T, self._forces.shape[1])
        sampled = self._in_time(self._to_traces, self._forces.mT @ spectra)
        return sampled.reshape(len(sampled), -1).T

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        spectra = _complex_product(self._to_traces.T, traces.T, self._forces.shape[2])
        readings = self._in_time(self._from_readings.T, self._forces @ spectra)
        return readings.reshape(len(readings), -1).T

    def _in_time(self, synthesis: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """Return the real part of the product over all frequencies, the first axis of `spectra`."""
        parts = np.concatenate([spectra.real, spectra.imag])
        signals = np.tensordot(np.hstack([synthesis.real, -synthesis.imag]), parts, 1)
        return summed(self._comm, signals)


def _complex_product(matrix: np.ndarray, signals: np.ndarray, rows: int) -> np.ndarray:
    """Return a complex matrix times real (samples, rows × n), as (frequencies, rows, n)."""
    spectra = np.empty((len(matrix), signals.shape[1]), matrix.dtype)
    spectra.real, spectra.imag = (
        np.ascontiguousarray(part) @ signals for part in (matrix.real, matrix.imag)
    )
    return spectra.reshape(len(matrix), rows, signals.shape[1] // rows)
