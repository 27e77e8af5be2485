"""The files of a scan plan."""

from pathlib import Path

from dolfinx_fwi.records.folder import SUMMARY_FORMAT
from dolfinx_fwi.report import figures, summary
from dolfinx_fwi.report.coverage import coverage_figure
from dolfinx_fwi.runtime.files import write_text
from dolfinx_fwi.runtime.log import counted
from dolfinx_fwi.scan_plan.run import ScanPlan


def plan_in_words(plan: ScanPlan) -> list[str]:
    """Return a plan's sentences."""
    listed = ",".join(f"{1e3 * each:g} mm" for each in plan.positions)
    turned = [f"{1e3 * shift:g}" for shift, way in plan.poses if way < 0]
    sentences = [f"From the case's position: {plan.coverage.in_words(is_clear=False)}"]
    if plan.positions != [0]:
        sentences += [
            f"From {counted(len(plan.positions), 'position')}: {plan.planned.in_words(False)}",
            f'Inspect those captures with --one-part --positions "{listed}".',
        ]
    if turned:
        sentences.append(f"At {' and '.join(turned)} mm the probe faces back towards the weld.")
    return [*sentences, f"Scan across the array in steps of up to {1e3 * plan.step:.3g} mm."]


def write_plan(plan: ScanPlan, folder: Path) -> None:
    """Write summary.json, coverage.png for the case's position, and plan.png for all."""
    rehearsal = plan.rehearsal
    facts = {
        "format": SUMMARY_FORMAT,
        "reasons": plan_in_words(plan),
        "inspected": rehearsal.inspected,
        "sensitivity": rehearsal.sensitivity,
        "crack_sensitivity": rehearsal.crack_sensitivity,
        "coverage": plan.coverage.as_facts(),
        "positions": [{"offset": shift, "turned": way < 0} for shift, way in plan.poses],
        "planned_coverage": plan.planned.as_facts(),
        "step": plan.step,
    }
    write_text(folder / "summary.json", summary.as_json(facts))
    elements = rehearsal._measurement.experiment.from_array(rehearsal.elements)
    arrays = [elements * [way, 1] + [shift, 0] for shift, way in plan.poses]
    assert rehearsal._cracks is not None
    with figures.own_style():
        own = coverage_figure(rehearsal._cracks, plan.coverage, [elements])
        figures.save_figure(own, folder / "coverage.png")
        figures.save_figure(coverage_figure(plan.cracks, plan.planned, arrays), folder / "plan.png")
