"""`convert`: its flags, the capture that they describe, and the command that `info` proposes."""

import re
import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.case.table import canonical, nearest
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats import places_of, read_capture, sequences_of
from dolfinx_fwi.data.formats.choice import UnknownLayout
from dolfinx_fwi.data.formats.samples import AXES, Arrangement
from dolfinx_fwi.data.formats.variables import read_binary, read_variables
from dolfinx_fwi.planning.material import USUAL_SPEED
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# Each flag's unit, its plausible range, an example, and the names of variables that may hold it.
_QUANTITIES = {
    "sampling": ("Hz", (1e4, 1e11), "50 MHz", r"fs|fe|f_?s[a-z]*rate|sampl\w*|digiti\w*"),
    "start": ("s", (-0.1, 0.1), "28 us", r"t_?0|t_?start|start_?time"),
    "pitch": ("m", (1e-5, 0.3), "0.6 mm", r"pitch"),
    "width": ("m", (1e-6, 0.3), "0.5 mm", r"\w*width|\w*diameter"),
    "step": ("m", (1e-6, 2.0), "1 mm", r"\w*step|dx"),
    "frequency": ("Hz", (1e3, 1e9), "5 MHz", r"f_?[c0]|\w*freq\w*"),
    "wave_speed": ("m/s", (100, 2e4), "5900", r"c_?l?|v_?[lp]|\w*speed|\w*velocity"),
    "shear_speed": ("m/s", (100, 2e4), "3200", r"c_?[st]|v_?s"),
    "coupling_speed": ("m/s", (100, 2e4), "2330", ""),
    "coupling_height": ("m", (1e-5, 2.0), "7 mm", ""),
    "coupling_angle": ("degree", (-80, 80), "36", ""),
}
# No pitch and no element is so many wavelengths long.
_MOST_WAVELENGTHS = 30
# In metres: a straight scan is no longer than this beyond the span of its places.
_OFF_A_LINE = 5e-4
# In seconds: the units that a table's times may have. Their step may be off by this share.
_TIME_UNITS, _SAME_STEP = (1.0, 1e-3, 1e-6, 1e-9), 0.02
_HELP = {
    "sampling": "samples a second",
    "start": "the time of the first sample after firing; default: a table's first, or 0",
    "pitch": "between elements",
    "width": "of an element, along the array",
    "step": "between the positions of a scan along the array",
    "frequency": "the probe's nominal one",
    "wave_speed": "of the part",
    "shear_speed": "of the part",
    "coupling_speed": "of the wedge or the water; default: its material's",
    "coupling_height": "of the first element above the surface; default: from its echo",
    "coupling_angle": "of the array to the surface; default: from its echo",
}


def add_flags(parser: ArgumentParser) -> None:
    """All but the file and the output."""
    parser.add_argument(
        "--variable", metavar="NAME", help="that of the samples, as `info` names it"
    )
    parser.add_argument(
        "--axes", metavar="A,B,…", help=f"in the variable's order, from {', '.join(AXES)}"
    )
    for name, (_, _, example, _) in _QUANTITIES.items():
        parser.add_argument(_flag(name), metavar="VALUE", help=f'{_HELP[name]}, as in "{example}"')
    parser.add_argument(
        "--plane-waves",
        metavar="A,B,…",
        help="all elements fire, at these angles to the array's normal",
    )
    parser.add_argument(
        "--refracted",
        type=canonical,
        choices=("longitudinal", "shear"),
        help="the plane waves' angles are instead those of this wave in the part",
    )
    parser.add_argument(
        "--dtype", metavar="TYPE", help='of raw binary samples, as in int16, float32 or ">i2"'
    )
    parser.add_argument(
        "--skip", type=int, default=0, metavar="BYTES", help="the header of a raw binary file"
    )
    parser.add_argument(
        "--shape",
        metavar="N,N,…",
        help="of the samples, the last axis running fastest; one may be -1",
    )
    parser.add_argument(
        "--frame", type=int, metavar="N", help="of a capture, counted from 1; default: all"
    )
    parser.add_argument("--sequence", type=int, metavar="N", help="of a capture that has several")
    parser.add_argument("--coupling", metavar="MATERIAL", help="water, or a wedge's, as rexolite")
    parser.add_argument(
        "--polarisation", type=canonical, choices=("normal", "horizontal"), help="of the probe"
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(flag: str, text: str, unit: str, limits: tuple[float, float], example: str) -> float:
    try:
        value = to_si(text, unit, f'a value such as "{example}"')
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None
    if not limits[0] <= value <= limits[1]:
        raise InputError(f'{flag} was read as {value:g} {unit}. Write its unit, as in "{example}".')
    return value


def converted(arguments: Namespace) -> Capture:
    """Return the capture. One in a known layout is taken whole, and the flags add to it."""
    values = {
        name: _number(_flag(name), text, *rules[:3])
        for name, rules in _QUANTITIES.items()
        if (text := getattr(arguments, name)) is not None
    }
    keys = {"material": arguments.coupling, "wave_speed": values.get("coupling_speed")}
    keys |= {name: values.get(f"coupling_{name}") for name in ("height", "angle")}
    try:
        coupling = Coupling(**keys)
    except InputError as error:
        raise InputError(f"--coupling: {error}") from None
    if arguments.variable or arguments.axes or arguments.dtype or arguments.shape:
        capture = _from_samples(arguments, values, coupling)
    else:
        for name in ("sampling", "start", "pitch", "step", "plane_waves"):
            if getattr(arguments, name):
                raise InputError(f"{_flag(name)} describes bare samples. Add --axes.")
        try:
            capture = _whole(arguments)
        except UnknownLayout:
            command = proposal(arguments.file, read_variables(arguments.file))
            raise InputError(
                f"{arguments.file} does not say what its axes are. Try:\n{command}"
            ) from None
    if coupling.is_given and not (coupling.material or capture.coupling.is_given):
        raise InputError('--coupling is missing. Add "water", or the wedge\'s material.')
    stated: dict[str, Any] = {
        name: values[name] for name in values.keys() & {"frequency", "wave_speed", "shear_speed"}
    }
    kept = capture.coupling.given
    if coupling.material:
        # Another material has none of the recorded one's figures.
        kept = {name: kept[name] for name in kept.keys() & {"angle", "height"}}
    capture = replace(
        capture,
        **stated,
        widths=np.full((capture.elements, 2), [values["width"], 0])
        if "width" in values
        else capture.widths,
        coupling=Coupling(**kept | coupling.given),
        polarisation=arguments.polarisation or capture.polarisation,
    )
    _require_sane_lengths(values, capture)
    return capture


def _whole(arguments: Namespace) -> Capture:
    """Return a file in a known layout, of which nothing may be lost unasked."""
    path = arguments.file
    if arguments.sequence is None and len(numbers := sequences_of(path)) > 1:
        raise InputError(f"{path} has the sequences {numbers}. Choose one with --sequence.")
    capture = read_capture(path, frame=arguments.frame or "all", sequence=arguments.sequence)
    across = places_of(path, arguments.sequence)[:, 1] if arguments.frame is None else np.zeros(1)
    return _at_its_places(capture, across)


def _at_its_places(capture: Capture, across: np.ndarray) -> Capture:
    """Return a scan that counts `across` as its file does, from the same datum."""
    if capture.positions is None or capture.probes is None or not np.ptp(capture.positions[:, 1]):
        return capture
    positions = capture.positions.copy()
    middles = np.bincount(capture.probes, positions[:, 1]) / np.bincount(capture.probes)
    if abs(np.ptp(middles) - np.ptp(across)) > _OFF_A_LINE:
        if not np.ptp(across):
            return capture
        raise InputError(
            f"{capture.source}: its path is curved, and would be written as a straight one. "
            "`inspect` reads it as it is."
        )
    rise = (middles.mean() - middles[0]) * (across.mean() - across[0])
    positions[:, 1] = across[0] + (positions[:, 1] - middles[0]) * (-1 if rise < 0 else 1)
    return replace(capture, positions=positions)


def _require_sane_lengths(values: dict[str, float], capture: Capture) -> None:
    """A length in mm that lacks its unit is taken for metres, and so for many wavelengths."""
    wavelength = (capture.wave_speed or USUAL_SPEED) / (
        capture.frequency or 0.05 / capture.time_step
    )
    for name in ("pitch", "width"):
        if values.get(name, 0) > _MOST_WAVELENGTHS * wavelength:
            raise InputError(
                f"{_flag(name)} was read as {values[name]:g} m, which is "
                f"{values[name] / wavelength:.0f} wavelengths. Write its unit, "
                f'as in "{values[name]:g} mm".'
            )


def _variables(arguments: Namespace) -> dict[str, np.ndarray]:
    if not arguments.dtype:
        if arguments.skip:
            raise InputError("--skip describes raw binary samples. Add --dtype.")
        variables = read_variables(arguments.file, arguments.variable)
    else:
        try:
            kind = np.dtype(arguments.dtype)
        except (TypeError, ValueError, SyntaxError):
            kind = np.dtype(object)
        if kind.kind not in "fiu" or arguments.skip < 0:
            raise InputError(
                '--dtype: give a type such as int16, float32 or ">i2", and --skip from 0 on.'
            )
        if not arguments.shape:
            raise InputError("--shape is missing. Give each axis's length, as in 32,32,-1.")
        variables = {"samples": read_binary(arguments.file, kind, arguments.skip)}
    if not arguments.shape:
        return variables
    name = arguments.variable or max(variables, key=lambda each: variables[each].size, default="")
    if name not in variables:
        return variables
    try:
        return {name: variables[name].reshape([int(each) for each in arguments.shape.split(",")])}
    except ValueError:
        raise InputError(
            f"--shape: {arguments.shape} does not fit the {variables[name].size} numbers in "
            f"{arguments.file}. Give each axis's length, as in 32,32,-1."
        ) from None


def _steering(
    arguments: Namespace, values: dict[str, float], coupling: Coupling
) -> tuple[float, ...]:
    """Return the plane waves' angles to the array's normal, in the material under the elements."""
    listed = arguments.plane_waves.split(",") if arguments.plane_waves else ()
    angles = [_number("--plane-waves", each, "degree", (-89, 89), "-10,0,10") for each in listed]
    if not (arguments.refracted and angles):
        return tuple(angles)
    name = "shear_speed" if arguments.refracted == "shear" else "wave_speed"
    outside = coupling.stated.wave_speed if coupling.is_given else values.get("wave_speed")
    if not (name in values and outside) or (coupling.is_given and coupling.angle is None):
        needed = f"{_flag(name)} and {'--coupling-angle' if coupling.is_given else '--wave-speed'}"
        raise InputError(f"--refracted: Snell's law needs {needed}. Add what is missing.")
    if np.abs(sines := np.sin(np.radians(angles)) * outside / values[name]).max() >= 1:
        raise InputError(
            "--plane-waves: no steering gives such a refracted wave. Check the angles."
        )
    return tuple((np.degrees(np.arcsin(sines)) - (coupling.angle or 0)).tolist())


def _from_samples(arguments: Namespace, values: dict[str, float], coupling: Coupling) -> Capture:
    variables = _variables(arguments)
    names = _candidates(variables)
    name = arguments.variable or (names[0] if len(names) == 1 else None)
    if name not in variables:
        given = f"there is no variable {name!r}" if name else "--variable is missing"
        raise InputError(f"{arguments.file}: {given}. {nearest(name or '', names or variables)}")
    for flag, missing in (("--axes", not arguments.axes), ("--sampling", "sampling" not in values)):
        if missing:
            raise InputError(f"{flag} is missing. Try:\n{proposal(arguments.file, variables)}")
    if name == "table" and "times" in variables:
        values = {"start": _start_of(variables["times"], values, arguments.file)} | values
    arrangement = Arrangement(
        tuple(canonical(axis) for axis in arguments.axes.split(",")),
        1 / values["sampling"],
        values.get("start", 0.0),
        values.get("pitch"),
        values.get("step"),
        _steering(arguments, values, coupling),
        coupling.stated.wave_speed if coupling.is_given else values.get("wave_speed"),
    )
    try:
        return replace(arrangement.capture(variables[name]), source=str(arguments.file))
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None


def _start_of(times: np.ndarray, values: dict[str, float], path: Path) -> float:
    """Return the first of a table's times in seconds. Their step tells their unit."""
    step = (times[-1] - times[0]) / (len(times) - 1)
    for unit in _TIME_UNITS:
        if abs(step * unit * values["sampling"] - 1) < _SAME_STEP:
            if "start" not in values:
                log.info("%s: the first time is %.6g µs", path, 1e6 * unit * times[0])
            return float(unit * times[0])
    log.warning(
        "%s: its times rise in steps of %.6g, which contradicts --sampling in any unit of time. "
        "They are not used, so check that flag and --start.",
        path,
        step,
    )
    return 0.0


def _candidates(variables: dict[str, np.ndarray]) -> list[str]:
    """Return the variables that may be the samples. Large and busy ones come first."""
    arrays = [name for name, each in variables.items() if each.ndim > 1 and each.size > 15]
    return sorted(arrays, key=lambda name: -np.count_nonzero(variables[name]))


def listing(variables: dict[str, np.ndarray]) -> dict[str, str]:
    """Return each variable's value, or its shape and its range."""
    return {
        name: f"{each.item():g}"
        if each.size == 1
        else f"{' × '.join(map(str, each.shape))}, from {each.real.min():g} to {each.real.max():g}"
        for name, each in variables.items()
    }


def proposal(path: Path, variables: dict[str, np.ndarray]) -> str:
    """Return a command for the likeliest reading, with a question mark for each unknown."""
    if not (names := _candidates(variables)):
        return "Nothing: no variable is an array of A-scans."
    shape = variables[names[0]].shape
    others = [n for axis, n in enumerate(shape) if axis != np.argmax(shape)]
    axes = {1: ["?"], 2: ["firing", "receiver"]}.get(
        len(others), ["position", "firing", "receiver"]
    )
    axes = axes if len(set(others[-2:])) == 1 and len(axes) == len(others) else ["?"] * len(others)
    axes.insert(int(np.argmax(shape)), "time")
    words = ["dolfinx-fwi", "convert", str(path), "-o", f"{path.stem}.mfmc"]
    words += ["--variable", names[0], "--axes", ",".join(axes)]
    notes = [f"Each ? among the axes is one of {', '.join(AXES[:-1])}."] * ("?" in axes)
    for name in ("sampling", "start", "pitch", "width", "frequency", "wave_speed"):
        _, (low, high), example, pattern = _QUANTITIES[name]
        found = {
            key: float(each.real)
            for key, each in variables.items()
            if each.size == 1 and each and re.fullmatch(pattern, key.rpartition(".")[2].lower())
        }
        plausible = {value for value in found.values() if low <= value <= high}
        if len(plausible) == 1 or name in ("sampling", "pitch"):
            words += [_flag(name), f"{plausible.pop():g}" if len(plausible) == 1 else "?"]
        if found:
            sources = ", ".join(f"{key} = {value:g}" for key, value in found.items())
            notes.append(
                f'{_flag(name)} may be {sources}. Bare numbers are SI, unlike "{example}".'
            )
    return "\n".join(
        [
            shlex.join(words),
            *notes,
            "Check each value. `dolfinx-fwi convert --help` has more flags.",
        ]
    )
