"""The `exp_data` struct of Bristol's BRAIN, in MATLAB files of version 5 or 7.3."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat

from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.capture import Capture, require_readable_size
from dolfinx_fwi.data.formats.choice import UnknownLayout
from dolfinx_fwi.data.quality import recorded_part
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log


def read(path: Path, hdf5: bool) -> Capture:
    """Read the one frame that such a file holds."""
    data = _exp_data(path, hdf5)
    times, tx, rx = (_numbers(data, name) for name in ("time", "tx", "rx"))
    samples = np.asarray(data["time_data"])
    samples = samples.reshape(len(samples), -1)
    if samples.shape != (len(times), len(tx)):
        raise InputError(
            f"time_data is {samples.shape}, but there are {len(times)} times and {len(tx)} traces. "
            "Export the capture again."
        )
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not np.allclose(np.diff(times), step, rtol=0.01, atol=0):
        raise InputError("the times are not evenly spaced. Resample the capture.")

    if min(tx.min(), rx.min()) < 1:
        raise InputError("tx or rx names element 0. In a .mat file they count from 1: add 1.")

    array = data["array"]
    centers = _points(array, "c")
    widths = None
    if "el_x1" in array and "el_x2" in array:
        widths = 2 * np.maximum(*(np.abs(_points(array, end) - centers) for end in "12"))[:, :2]
    speed, unsupported = _wave_speed(data), []
    if len(set(tx)) == 1 and len(set(rx)) > 1:
        unsupported.append("one shot for all receivers means all elements fired together (CSM)")
    return Capture(
        traces=np.ascontiguousarray(recorded_part(samples.T)),
        tx=tx - 1,
        rx=rx - 1,
        time_step=float(f"{step:.12g}"),
        start_time=float(f"{times[0]:.12g}"),
        positions=centers,
        widths=widths,
        wave_speed=speed,
        shear_speed=next(iter(_numbers(data, "material_T_velocity")), None),
        frequency=next(iter(_numbers(array, "centre_freq")), None),
        coupling=_coupling(data),
        thickness=next(iter(_numbers(data, "material_thickness")), None),
        unsupported=tuple(unsupported),
    )


def _exp_data(path: Path, hdf5: bool) -> dict[str, Any]:
    """Return the struct's fields, among which are all that a capture needs."""
    if hdf5:
        with h5py.File(path, "r") as file:
            data = _struct(file["exp_data"]) if "exp_data" in file else None
    else:
        data = loadmat(path, simplify_cells=True, variable_names=["exp_data"]).get("exp_data")
    if not isinstance(data, dict):
        raise UnknownLayout("there is no struct 'exp_data', as BRAIN saves it.")
    for name in {"time_data", "time", "tx", "rx", "array"} - data.keys():
        raise InputError(f"exp_data has no field {name!r}. Export the capture again.")
    return data


def _coupling(data: dict[str, Any]) -> Coupling:
    """Return the coupling without a pose.

    That is found from the echoes, since a scanner may give counts.
    """
    if np.any((water := _numbers(data, "water_velocity")) > 0):
        return Coupling(material="water", wave_speed=water[0])
    location = data.get("location")
    if isinstance(location, dict) and any(
        _numbers(location, name).any() for name in ("standoff", "angle1")
    ):
        log.warning("the probe stands off the surface; the couplant is taken to be water")
        return Coupling(material="water")
    return Coupling()


def _struct(group: h5py.Group) -> dict[str, Any]:
    """Return a version 7.3 struct, with arrays turned as version 5 has them."""
    fields = {}
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            fields[name] = _struct(item)
        elif "MATLAB_empty" not in item.attrs:
            require_readable_size(item.shape)
            values = item["real"] + 1j * item["imag"] if item.dtype.names else item[()]
            fields[name] = values.T
    return fields


def _numbers(struct: dict[str, Any], name: str) -> np.ndarray:
    # MATLAB stores whole numbers in the smallest type, in which arithmetic would wrap.
    return np.asarray(struct.get(name, []), dtype=float).ravel()


def _points(array: dict[str, Any], suffix: str) -> np.ndarray:
    x = np.asarray(array[f"el_x{suffix}"], dtype=float).ravel()
    y, z = (_numbers(array, f"el_{axis}{suffix}") for axis in "yz")
    return np.column_stack([x, y if len(y) else 0 * x, z if len(z) else 0 * x])


def _wave_speed(data: dict[str, Any]) -> float | None:
    """Return the speed, in BRAIN's order of preference; fields stand in `material` or beside it."""
    fields = data | (data["material"] if isinstance(data.get("material"), dict) else {})
    speeds = list(_numbers(fields, "ph_velocity"))
    polynomial = fields.get("vel_poly", [])
    terms = _numbers(polynomial if isinstance(polynomial, dict) else {"p": polynomial}, "p")
    speeds, anisotropic = [*speeds, *terms[-1:]], terms[:-1].any()
    if len(ellipse := _numbers(fields, "vel_elipse")) >= 2:
        speeds, anisotropic = [ellipse[1]], anisotropic or ellipse[0] != ellipse[1]
    harmonics = np.asarray(fields.get("vel_spherical_harmonic_coeffs", []), dtype=float)
    if harmonics.size:
        # A row for each degree n. Along the normal the middle column alone counts, √(2n + 1) times.
        rows = harmonics.reshape(len(np.atleast_1d(harmonics)), -1)
        normal = rows[:, rows.shape[1] // 2] @ np.sqrt(2 * np.arange(len(rows)) + 1)
        speeds = [round(float(normal), 2)]
        anisotropic = np.count_nonzero(harmonics) > 1
    # In a tank, the general speed may be the water's.
    speeds = [*(each for each in _numbers(fields, "material_L_velocity") if each > 0), *speeds]
    if anisotropic:
        log.warning(
            "the file calls the material anisotropic. Its speed along the normal is taken; inspect "
            "fits a texture where a flaw shows one, and invert needs specimen.stiffness."
        )
    return next(iter(speeds), None)
