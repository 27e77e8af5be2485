"""The subcommands: thin shells over the Python API. Their docstrings are their help."""

import json
import math
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.file import SAMPLES, load_case
from dolfinx_fwi.case.starter import starter_text
from dolfinx_fwi.cli.convert import converted, listing, proposal
from dolfinx_fwi.cli.printing import say, say_table, say_verdict
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.facts import facts_of
from dolfinx_fwi.data.formats import read_capture
from dolfinx_fwi.data.formats.choice import UnknownLayout
from dolfinx_fwi.data.formats.mfmc_writer import write_mfmc
from dolfinx_fwi.data.formats.variables import read_variables
from dolfinx_fwi.imaging import methods
from dolfinx_fwi.inspection import checkpoint as inspection_checkpoint
from dolfinx_fwi.inspection import run as inspection
from dolfinx_fwi.inversion import run
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.planning.material import USUAL_SPEED
from dolfinx_fwi.planning.plate_case import guessed_thickness, read_thickness
from dolfinx_fwi.planning.setup import with_setup
from dolfinx_fwi.report.figures import save_figure
from dolfinx_fwi.report.folder import OUTPUTS, write_report
from dolfinx_fwi.report.record import ENTRIES
from dolfinx_fwi.report.sections import b_scan_figure
from dolfinx_fwi.report.summary import flaw_table
from dolfinx_fwi.runtime.errors import BlowUpError, InputError
from dolfinx_fwi.runtime.files import hold_folder, prepare_file, write_text
from dolfinx_fwi.runtime.log import log, printable
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.simulation import synthetic
from dolfinx_fwi.simulation.preview import preview

WORLD = MPI.COMM_WORLD
_CHECKPOINTS = {
    "invert": "checkpoint/checkpoint.json",
    "inspect": f"checkpoint/{inspection_checkpoint.NAME}",
}


def _millimetres(lengths: tuple[float, ...], separator: str = ", ") -> str:
    return separator.join(f"{1e3 * length:.2f}" for length in lengths)


def _record(arguments: Namespace) -> dict[str, str]:
    return {name: printable(text) for name in ENTRIES if (text := getattr(arguments, name))}


def _capture_for(case: Case, path: Path) -> Capture:
    data, step = case.data, case.time.sample_step
    return on_root(
        WORLD, lambda: read_capture(path, frame=data.frame, sequence=data.sequence, time_step=step)
    )


def _require_unused(folder: Path, cure: str) -> None:
    names = (*OUTPUTS, *_CHECKPOINTS.values())
    if on_root(WORLD, lambda: any((folder / name).exists() for name in names)):
        raise InputError(f"{folder} holds an earlier result. Choose another folder, or add {cure}.")


def _require_unused_or_resumed(arguments: Namespace, command: str) -> None:
    if arguments.resume and arguments.overwrite:
        raise InputError("--resume keeps the earlier run and --overwrite discards it. Choose one.")
    resumable = on_root(WORLD, (arguments.output / _CHECKPOINTS[command]).exists)
    if not (arguments.overwrite or (arguments.resume and resumable)):
        _require_unused(arguments.output, "--resume or --overwrite" if resumable else "--overwrite")


def _clear(folder: Path, command: str, keep: tuple[Path | None, ...]) -> None:
    """Remove what an earlier run wrote, and what another command could resume."""
    inputs = [path.resolve() for path in keep if path]
    for name in (*OUTPUTS, *(file for other, file in _CHECKPOINTS.items() if other != command)):
        if (folder / name).resolve() not in inputs:
            (folder / name).unlink(missing_ok=True)


def inspect(arguments: Namespace) -> None:
    """Find each flaw in a plate, with its through-wall height and an error bar."""
    case, folder = load_case(arguments.case) if arguments.case else Case(), arguments.output
    given = arguments.thickness
    thickness = None if given is None else read_thickness(given, "--thickness")
    if arguments.frame is not None:
        case = case.updated(data={"frame": arguments.frame})
    chosen = "frame" in case.data.model_fields_set
    capture = _capture_for(case if chosen else case.updated(data={"frame": "all"}), arguments.file)
    with hold_folder(folder, WORLD):
        _require_unused_or_resumed(arguments, "inspect")
        result = inspection.inspect(
            capture,
            thickness,
            case=case,
            checkpoint=folder / "checkpoint",
            resume=arguments.resume,
            overwrite=arguments.overwrite,
        )
        on_root(WORLD, lambda: _clear(folder, "inspect", (arguments.case, case.pulse.file)))
        write_report(result, folder, truth=case.truth, record=_record(arguments), overwrite=True)
    say_verdict(result.verdict, result.inspected, result.reasons)
    if result.flaws:
        say_table(flaw_table(result.flaws), has_heading=True)
    say(f"Wrote {folder / 'report.html'}")


def convert(arguments: Namespace) -> None:
    """Turn any array of samples into MFMC, with flags for what the file leaves unsaid."""

    def write() -> str:
        prepare_file(arguments.output, arguments.overwrite)
        write_mfmc(capture := converted(arguments), arguments.output, arguments.overwrite)
        return f"{len(capture.traces)} A-scans of {len(capture.times)} samples"

    say(f"Wrote {arguments.output}: {on_root(WORLD, write)}")


def simulate(arguments: Namespace) -> None:
    """Record a synthetic capture of a case, with its truth cut out of a conforming mesh."""
    case, output = load_case(arguments.case), arguments.output
    on_root(WORLD, lambda: prepare_file(output, arguments.overwrite))
    capture = synthetic.simulate(case)
    on_root(WORLD, lambda: write_mfmc(capture, output, arguments.overwrite))
    say(f"Wrote {output}: {len(capture.traces)} traces of {len(capture.times)} samples")


def invert(arguments: Namespace) -> None:
    """Find and size the voids in a capture, and write a report."""
    case, folder = load_case(arguments.case), arguments.output
    flags = {name: getattr(arguments, name) for name in ("iterations", "scaling")}
    case = case.updated(
        inversion={name: value for name, value in flags.items() if value is not None}
    )
    capture, checkpoint = _capture_for(case, arguments.data), folder / "checkpoint"

    def keep_model(result: Result) -> None:
        # Only now is the input known to be good, so only now may an earlier result go.
        if result.iterations == 0:
            on_root(
                WORLD,
                lambda: _clear(
                    folder, "invert", (arguments.case, case.pulse.file, folder / "model.vtu")
                ),
            )
        on_root(WORLD, lambda: result.model.save(folder / "model.vtu"))

    with hold_folder(folder, WORLD):
        _require_unused_or_resumed(arguments, "invert")
        try:
            result = run.invert(
                case,
                capture,
                callback=keep_model,
                checkpoint=checkpoint,
                resume=arguments.resume,
                overwrite=arguments.overwrite,
            )
        except BlowUpError as error:
            kept = f" The last good model is {folder / 'model.vtu'}."
            raise BlowUpError(f"{error}{kept * (folder / 'model.vtu').exists()}") from None
        write_report(result, folder, truth=case.truth, record=_record(arguments), overwrite=True)

    say(f"Misfit {100 * result.misfit[-1]:.1f} %, {len(result.defects)} defect(s)")
    for defect in result.defects[:5]:
        size = _millimetres((defect.length, defect.width), " × ")
        say(f"  at ({_millimetres(defect.centroid)}) mm, {size} mm")
    say_verdict(result.verdict, result.inspected, result.reasons)
    say(f"Wrote {folder / 'report.html'}")


def image(arguments: Namespace) -> None:
    """Image a capture by total focusing or by reverse time migration."""
    case, folder = load_case(arguments.case), arguments.output
    capture = _capture_for(case, arguments.data)
    with hold_folder(folder, WORLD):
        if not arguments.overwrite:
            _require_unused(folder, "--overwrite")
        result = methods.image(case, capture, arguments.method, view=arguments.view)
        on_root(WORLD, lambda: _clear(folder, "image", (arguments.case, case.pulse.file)))
        write_report(result, folder, truth=case.truth, overwrite=True)
    say(f"Peak at ({_millimetres(result.peak)}) mm, {_millimetres(result.size, ' × ')} mm at -6 dB")
    say(f"Wrote {folder / 'image.png'}")


def check(arguments: Namespace) -> None:
    """Validate a case, and print the size, time step, memory and time of its inversion."""
    case = load_case(arguments.case)
    facts = preview(case, arguments.data and _capture_for(case, arguments.data), WORLD)
    say(f"{arguments.case} {'does not fit this capture' if 'failure' in facts else 'is valid'}")
    say_table(list(facts.items()))


def info(arguments: Namespace) -> None:
    """Describe a capture; of any other file, list the variables and propose how to convert it."""
    # A .npy stores no time step, and none is needed here.
    unknown_step = math.pi
    choice = {"frame": arguments.frame, "sequence": arguments.sequence, "time_step": unknown_step}
    try:
        capture = on_root(WORLD, lambda: read_capture(arguments.file, **choice))
    except UnknownLayout:
        variables = on_root(WORLD, lambda: read_variables(arguments.file))
        listed, command = listing(variables), proposal(arguments.file, variables)
        if arguments.json:
            say(json.dumps({"variables": listed, "proposal": command}, indent=1))
        else:
            say_table(list(listed.items()) or [("variables", "none")])
            say(f"\nThis file does not say what its samples are. Try:\n{command}")
        return
    facts = facts_of(capture, has_time_step=capture.time_step != unknown_step)
    if arguments.json:
        say(json.dumps(facts, indent=1))
    else:
        say_table([(name, "unknown" if value is None else value) for name, value in facts.items()])
    if plot := arguments.plot:
        on_root(WORLD, lambda: _draw_b_scan(capture, plot, arguments.overwrite))
    if facts["clipped_traces"]:
        log.warning(
            "%s of %d traces have clipped samples", facts["clipped_traces"], len(capture.traces)
        )
    for reason in capture.unsupported:
        log.warning("this capture cannot be inverted: %s", reason)


def _draw_b_scan(capture: Capture, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot: {path} is no picture. End its name in .png, .pdf or .svg.")
    prepare_file(path, overwrite)
    save_figure(b_scan_figure(capture), path)


def init(arguments: Namespace) -> None:
    """Write a case to start from: a sample, or one that fits a capture."""
    output = arguments.output
    if arguments.thickness and not arguments.data:
        raise InputError("--thickness describes a measured part. Add --data.")

    def write() -> None:
        sample = SAMPLES / f"{arguments.sample or 'circle'}.toml"
        text = _starter(arguments) if arguments.data else sample.read_text(encoding="utf-8")
        prepare_file(output, arguments.overwrite)
        write_text(output, text)

    on_root(WORLD, write)
    say(f"Wrote {output}")


def _starter(arguments: Namespace) -> str:
    capture = read_capture(arguments.data)
    for reason in capture.unsupported:
        log.warning("this capture cannot be inverted: %s", reason)
    if arguments.thickness is None:
        case, speed = Case(), capture.wave_speed or USUAL_SPEED
        if capture.positions is None:
            case = Case(array={"elements": capture.elements, "pitch": 1e-6})
        case = with_setup(case, capture)
        guess = guessed_thickness(case, capture, speed) or capture.times[-1] * speed / 2
        log.warning(
            "the thickness is a guess, %.3g mm: correct specimen.size, or give --thickness",
            1e3 * guess,
        )
        return starter_text(
            capture.positions, capture.wave_speed, float(f"{guess:.3g}"), guessed=True
        )
    thickness = read_thickness(arguments.thickness, "--thickness")
    return starter_text(capture.positions, capture.wave_speed, thickness, guessed=False)
