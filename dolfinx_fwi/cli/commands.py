"""The subcommands: thin shells over the Python API. Their docstrings are their help."""

import json
import math
from argparse import Namespace
from pathlib import Path

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.file import SAMPLES, load_case
from dolfinx_fwi.case.starter import starter_text
from dolfinx_fwi.cli.convert import converted, listing, proposal
from dolfinx_fwi.cli.folders import (
    WORLD,
    capture_for,
    clear,
    fields_of,
    require_unused,
    require_unused_or_resumed,
    start_afresh,
)
from dolfinx_fwi.cli.printing import say, say_table, say_verdict
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.facts import facts_of
from dolfinx_fwi.data.formats import frame_count, read_capture, sequences_of
from dolfinx_fwi.data.formats.choice import UnknownLayout
from dolfinx_fwi.data.formats.mfmc_writer import write_mfmc
from dolfinx_fwi.data.formats.variables import read_variables
from dolfinx_fwi.imaging import methods
from dolfinx_fwi.inversion import run
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.planning.material import USUAL_SPEED
from dolfinx_fwi.planning.plate_case import guessed_thickness, read_thickness
from dolfinx_fwi.planning.setup import with_setup
from dolfinx_fwi.records.folder import set_aside_any_review
from dolfinx_fwi.report.figures import own_style, save_figure
from dolfinx_fwi.report.folder import write_inversion, write_report
from dolfinx_fwi.report.sections import b_scan_figure
from dolfinx_fwi.report.summary import headline
from dolfinx_fwi.runtime.errors import BlowUpError, InputError
from dolfinx_fwi.runtime.files import hold_folder, prepare_file, write_text
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.simulation import synthetic
from dolfinx_fwi.simulation.preview import preview


def _millimetres(lengths: tuple[float, ...], separator: str = ", ") -> str:
    return separator.join(f"{1e3 * length:.2f}" for length in lengths)


def convert(arguments: Namespace) -> None:
    """Turn any array of samples into MFMC, with flags for what the file leaves unsaid."""

    def write() -> str:
        if (
            arguments.output.exists()
            and arguments.file.exists()
            and arguments.output.samefile(arguments.file)
        ):
            raise InputError(
                f"{arguments.output} is the input, which would be lost. Choose another name."
            )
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
    capture, checkpoint = capture_for(case, arguments.data), folder / "checkpoint"
    fields, inputs = fields_of(arguments), (arguments.case, case.pulse.file, folder / "model.vtu")
    remove = clear if arguments.resume else start_afresh

    def keep_model(result: Result) -> None:
        # Only now is the input known to be good, so only now may an earlier result go.
        on_root(WORLD, lambda: set_aside_any_review(folder))
        if result.iterations == 0:
            on_root(WORLD, lambda: remove(folder, "invert", inputs))
        on_root(WORLD, lambda: result.model.save(folder / "model.vtu"))

    with hold_folder(folder, WORLD):
        require_unused_or_resumed(folder, "invert", arguments.resume, arguments.overwrite)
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
        write_inversion(result, fields, folder, case.truth, WORLD)

    say(f"Misfit {100 * result.misfit[-1]:.1f} %, {len(result.defects)} defect(s)")
    for defect in result.defects[:5]:
        size = _millimetres((defect.length, defect.width), " × ")
        say(f"  at ({_millimetres(defect.centroid)}) mm, {size} mm")
    say_verdict(result.verdict, headline(result.verdict, result.inspected), result.reasons)
    say(f"Wrote {folder / 'report.html'}")


def image(arguments: Namespace) -> None:
    """Image a capture by total focusing or by reverse time migration."""
    case, folder = load_case(arguments.case), arguments.output
    capture = capture_for(case, arguments.data)
    with hold_folder(folder, WORLD):
        if not arguments.overwrite:
            require_unused(folder, "--overwrite")
        result = methods.image(case, capture, arguments.method, view=arguments.view)
        on_root(WORLD, lambda: start_afresh(folder, "image", (arguments.case, case.pulse.file)))
        write_report(result, folder, truth=case.truth, overwrite=True)
    say(f"Peak at ({_millimetres(result.peak)}) mm, {_millimetres(result.size, ' × ')} mm at -6 dB")
    say(f"Wrote {folder / 'image.png'}")


def check(arguments: Namespace) -> None:
    """Validate a case, and print the size, time step, memory and time of its inversion."""
    case = load_case(arguments.case)
    facts = preview(case, arguments.data and capture_for(case, arguments.data), WORLD)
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
        listed = listing(variables)
        command = proposal(arguments.file, variables)
        if arguments.json:
            say(json.dumps({"variables": listed, "proposal": command}, indent=1))
        else:
            say_table(list(listed.items()) or [("variables", "none")])
            say(f"\nThis file does not say what its samples are. Try:\n{command}")
        return
    frames = on_root(WORLD, lambda: frame_count(arguments.file, arguments.sequence))
    sequences = on_root(WORLD, lambda: len(sequences_of(arguments.file)))
    facts = facts_of(capture, capture.time_step != unknown_step, frames, sequences)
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
    with own_style():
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
