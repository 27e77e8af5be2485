"""What a report puts on record, as lines of a table."""

from importlib.metadata import version

import numpy as np

from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.records.revision import now
from dolfinx_fwi.report.chapters import date_in_words
from dolfinx_fwi.report.summary import range_in_words
from dolfinx_fwi.runtime.log import counted
from dolfinx_fwi.scan.result import Scan


def record_of(subject: Inspection | Result) -> dict[str, str]:
    """Return the record of a section, by the titles of its lines."""
    measurement = subject._measurement
    capture, specimen = measurement.data.capture, subject.case.specimen
    size = subject.sensitivity if isinstance(subject, Inspection) else None
    crack = subject.crack_sensitivity if isinstance(subject, Inspection) else None
    return {
        "File": capture.source,
        "SHA-256": capture.checksum or "none: the capture came from no file",
        **capture.notes,
        "A-scans": f"{len(capture.tx)} in use, of {len(capture.times)} samples at "
        f"{1e-6 / capture.time_step:.4g} MHz from {1e6 * capture.start_time:.4g} µs",
        "Probe": _probe(measurement),
        "Coupling": _coupling(measurement),
        **_thickness(subject),
        **_pipe(specimen.radius),
        "Material": _material(subject),
        "Calibration": _calibration(measurement),
        "Gates": _gates(subject),
        "Coverage": range_in_words(subject.inspected) or "none",
        **_wall(subject),
        **({"Sensitivity": f"a round hole of {1e3 * size:.2g} mm"} if size else {}),
        **({"Least crack": f"{1e3 * crack:.2g} mm high"} if crack else {}),
        "Software": f"dolfinx_fwi {version('dolfinx-fwi')}",
        "Analysed on": date_in_words(now()),
    }


def record_of_a_scan(scan: Scan) -> dict[str, str]:
    """Return the record of the median of its frames, with what holds for the whole scan."""
    record = record_of(scan._baseline) | {"Coverage": range_in_words(scan.inspected) or "none"}
    if scan.sensitivity:
        record["Sensitivity"] = f"a side-drilled hole of {1e3 * scan.sensitivity:.2g} mm"
    if scan.crack_sensitivity:
        record["Least crack"] = f"{1e3 * scan.crack_sensitivity:.2g} mm high"
    if pictures := scan._pictures:
        step = 1e3 * np.median(np.diff(pictures.across))
        record["Frames"] = f"{len(pictures.frames)} sections, {step:.3g} mm apart"
    positions = "along the part, as the encoder counts; offsets, from below the array's centre"
    return record | {"Positions": positions}


def _thickness(subject: Inspection | Result) -> dict[str, str]:
    if isinstance(subject, Inspection) and subject.outline:
        return {"Faces": "fitted from the drawing"}
    if isinstance(subject, Inspection) and subject.thickness is None:
        return {"Thickness": "beyond the record"}
    return {"Thickness": f"{1e3 * subject.case.specimen.thickness:.2f} mm"}


def _pipe(radius: float | None) -> dict[str, str]:
    if not radius:
        return {}
    return {"Pipe": f"{1e3 * radius:.4g} mm in outer radius, drawn unrolled along its outer face"}


def _wall(subject: Inspection | Result) -> dict[str, str]:
    least = subject.thinnest if isinstance(subject, Inspection) else None
    if not (least and subject._measurement.experiment.faces):
        return {}
    thickness, half, offset = (1e3 * least[name] for name in ("thickness", "uncertainty", "offset"))
    return {
        "Faces": f"fitted; the least wall is {thickness:.2f} ± {half:.2f} mm, at {offset:.1f} mm"
    }


def _probe(measurement: Measurement) -> str:
    layout, capture = measurement.experiment.layout, measurement.data.capture
    own = (layout.flat or layout).centers[layout.probes == 0]
    words = [counted(len(own), "element")]
    if len(own) > 1:
        words.append(
            f"{1e3 * np.median(np.linalg.norm(np.diff(own, axis=0), axis=1)):.3g} mm apart"
        )
    if layout.widths.any():
        words.append(f"{1e3 * layout.widths[0, 0]:.3g} mm wide")
    if capture.frequency:
        words.append(f"{1e-6 * capture.frequency:.3g} MHz")
    if layout.probes.any():
        words.append(f"{layout.probes.max() + 1} placements or probes")
    if layout.laws:
        words.append(counted(len(layout.laws.delays), "law"))
    return ", ".join(words)


def _coupling(measurement: Measurement) -> str:
    coupling, found = measurement.experiment.layout.coupling, measurement.calibration
    if coupling is None:
        return "direct contact"
    _, speed, shear = coupling.stated
    text = (
        f"{'wedge' if shear else 'liquid'} of {speed:.0f} m/s, at {coupling.angle:.2f}°, with the "
        f"first element {1e3 * (coupling.height or 0):.2f} mm above the surface"
    )
    if found and found.profile:
        text += f", which is flat to {1e3 * np.ptp(found.profile):.2g} mm"
    return text


def _material(subject: Inspection | Result) -> str:
    specimen, spread = (
        subject.case.specimen,
        subject.calibration.spread if subject.calibration else {},
    )
    words = []
    if specimen.material or specimen.stiffness:
        words.append(specimen.material or "anisotropic")
    for name in ("wave_speed", "shear_speed"):
        if speed := getattr(specimen, name):
            is_stated = name not in subject._measurement.assumed
            known = " m/s, as stated" if is_stated else " m/s, assumed"
            known = f" ± {2 * spread[name]:.0f} m/s" if name in spread else known
            words.append(f"{name.replace('_', ' ')} {speed:.0f}{known}")
    return "; ".join(words)


def _calibration(measurement: Measurement) -> str:
    if (found := measurement.calibration) is None:
        return "none: the pulse is as stated"
    text = (
        f"{'FAILED, ' * bool(found.why_it_failed)}on the {found.echo}, of which it explains "
        f"{100 * found.explained:.0f} %; the pulse peaks at {1e6 * found.wavelet.delay:.3g} µs"
    )
    if found.gains:
        text += f"; element gains {min(found.gains):.2f} to {max(found.gains):.2f}"
        text += f", delays {1e9 * min(found.delays):z.0f} to {1e9 * max(found.delays):z.0f} ns"
    return text


def _gates(subject: Inspection | Result) -> str:
    measurement = subject._measurement
    windows, (low, high) = measurement.gate.windows, measurement.band
    for residual in subject._residuals[:1] if isinstance(subject, Inspection) else ():
        opened = residual.times[residual.usable.any(axis=0)]
        windows, (low, high) = ((opened[0], opened[-1]),), residual.band
    times = " and ".join(f"{1e6 * a:.3g} to {1e6 * b:.3g} µs" for a, b in windows)
    band = f"{1e-6 * low:.3g} to {1e-6 * high:.3g} MHz" if high < np.inf else "all frequencies"
    return f"{times}; {band}" + "; waves along the array are muted" * bool(
        measurement.gate.muted_speeds
    )
