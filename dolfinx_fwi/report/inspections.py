"""What the report of a section or a scan says, in any revision."""

from dataclasses import replace

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.records.stored import spot_from_json
from dolfinx_fwi.report import chapters
from dolfinx_fwi.report.close_ups import outlines_figure
from dolfinx_fwi.report.document import Banner, Block, Chapter, Document, Picture, Plot, Text
from dolfinx_fwi.report.figures import as_png
from dolfinx_fwi.report.summary import headline_of
from dolfinx_fwi.report.tables import flaw_table, in_mm, main_size, spot_table

_MOST_VIEWS = 8


def inspection_document(report: Report, coverage: bytes | None) -> Document:
    """Return the document with the picture of its `coverage`, if it has a map."""
    dossier, revision, conclusion = report.dossier, report.revision, report.conclusion
    warnings = dossier.facts.get("warnings", ())
    name = name_of(report)
    kind = conclusion.decision or dossier.findings.verdict
    return Document(
        title=f"Inspection of {name}" if name else "Inspection",
        issue=chapters.issue_in_words(revision),
        banner=Banner(kind, headline_of(report), conclusion.reasons, len(warnings)),
        chapters=[
            Chapter("", _of_a_scan(report) if _is_a_scan(report) else _of_a_section(report)),
            _indications(report),
            chapters.reviews_chapter([(chapters.subject_of(e), e) for e in revision.reviews]),
            chapters.warnings_chapter(warnings),
            chapters.coverage_chapter(coverage),
            *(_of_a_flaw(report, number) for number in range(1, len(conclusion.flaws) + 1)),
            _other_peaks(report),
            *_signals(report),
            chapters.rules_chapter(revision, report.is_judged),
            chapters.record_chapter(revision.fields, dossier.record),
            chapters.signing_chapter(revision),
            chapters.case_chapter(dossier.case),
        ],
        plots=dossier.plots,
    )


def name_of(report: Report) -> str:
    """Return the name of the part, or else of the capture's file, if either is known."""
    return report.revision.fields.get("part") or report.dossier.record.get("File", "")


def _is_a_scan(report: Report) -> bool:
    return "gaps" in report.dossier.facts


def _overview(report: Report) -> Picture | None:
    png = report.dossier.stills.get("overview")
    return Picture(png, "The part with its flaws") if png else None


def _of_a_section(report: Report) -> list[Block]:
    plots, still, findings = report.dossier.plots, _overview(report), report.findings
    blocks: list[Block] = [Plot("section", still)] if plots else list(filter(None, [still]))
    if flaws := findings.flaws:
        note = "Each ± and each range is a 95 % interval."
        if flaws[0].shape == "void in γ":
            note = "No shape was fitted, so each ± is a bound from the wavelength and the wall."
        blocks.append(flaw_table(flaws, report.is_judged, report.reviews))
        blocks.append(Text(f"{note} The height is through the wall.", "note"))
    blocks += _sensitivity(report, "round hole")
    return [*blocks, chapters.section_note(plots["lines"])] if plots else blocks


def _of_a_scan(report: Report) -> list[Block]:
    plots = report.dossier.plots
    still = _overview(report)
    blocks = list[Block]()
    if flaws := report.findings.flaws:
        table = flaw_table(flaws, report.is_judged, report.reviews)
        note = (
            "Each ± and each range is a 95 % interval. The height is the greatest along the flaw, "
            "and the length has the beam's width taken out."
        )
        sections = [each["section"] for each in plots["flaws"]] if plots else []
        blocks += [replace(table, sections=sections), Text(note, "note")]
    blocks += _sensitivity(report, "side-drilled hole")
    if plots is None:
        return [*blocks, *filter(None, [still])]
    note = (
        "The pictures show how each frame differs from the median of the frames, in its strongest "
        "view. The recording level is the least echo that is looked into. Flaws are blue, and what "
        "is hatched was not inspected."
    )
    whole = Plot("whole_scan", still, {"views": len(plots["views"])})
    return [*blocks, whole, Text(note, "note"), Plot("frames")]


def _sensitivity(report: Report, hole: str) -> list[Block]:
    if not (diameter := report.dossier.facts.get("sensitivity")):
        return []
    sizes = f"a {hole} of {1e3 * diameter:.2g} mm"
    if crack := report.findings.crack_sensitivity:
        sizes += f", or a crack of {1e3 * crack:.2g} mm,"
    return [Text(f"Sensitivity: {sizes} would be found anywhere in the range inspected.")]


def _indications(report: Report) -> Chapter:
    title, findings = "Indications that no flaw accounts for", report.findings
    if not (spots := findings.indications):
        return Chapter(title, [])
    advice = "Look at each in its view."
    if spots[0].views[0] == "TFM":
        advice += " They are the peaks of plain TFM, and the back wall is among them."
    flaws = len(findings.flaws)
    return Chapter(title, [Text(advice), spot_table(spots, flaws + 1, report.reviews[flaws:])])


def flaw_picture(report: Report, number: int) -> Picture:
    """Return a flaw's close-up. Of an earlier release's, only the outline is known."""
    findings, png = report.dossier.findings, report.dossier.stills.get(f"flaw-{number}")
    if png is None:
        png = as_png(outlines_figure({"as fitted": findings.flaws[number - 1]}, findings.thickness))
    return Picture(png, f"Flaw {number}, close up")


def flaw_title(flaws: list[Flaw], number: int) -> str:
    """Return one of some flaws with its shape and its size."""
    flaw, size = flaws[number - 1], main_size(flaws)
    words = {"extent": "in extent", "height": "high"}[size]
    if not flaw.is_sized:
        return f"Flaw {number}: its size is not fixed"
    return f"Flaw {number}: {flaw.shape}, {flaw.in_words(size)} mm {words}"


def _of_a_flaw(report: Report, number: int) -> Chapter:
    flaws, picture = report.findings.flaws, flaw_picture(report, number)
    flaw = flaws[number - 1]
    blocks: list[Block] = [Text(words)] if (words := _evidence_in_words(flaw)) else []
    if report.dossier.plots and not _is_a_scan(report):
        blocks.append(Plot("flaw", picture, {"number": number, "views": flaw.views[:_MOST_VIEWS]}))
        if flaw.misfit_by_height:
            note = "Right: the misfit as the shape is stretched, and the height's interval."
            blocks.append(Text(note, "note"))
    else:
        blocks.append(picture)
    return Chapter(flaw_title(flaws, number), blocks)


def _evidence_in_words(flaw: Flaw) -> str:
    sentences = []
    if flaw.explained is not None:
        share = f"{100 * flaw.explained:.0f} %"
        sentences.append(f"The fit explains {share} of the echoes above the noise.")
    if flaw.rival:
        sentences.append(
            f"The rival, drawn dotted, is a {flaw.rival['shape']} of {in_mm(flaw.rival['height'])} "
            "mm. It fits nearly as well, and the intervals cover it."
        )
    elif flaw.explained is not None:
        sentences.append("No other shape that was found fits nearly as well.")
    levels = zip(flaw.views[:_MOST_VIEWS], flaw.decibels_over_noise, strict=False)
    if views := ", ".join(f"{level:.0f} dB in {view}" for view, level in levels):
        sentences.append(f"It stands over the noise by {views}.")
    return " ".join(sentences)


def _other_peaks(report: Report) -> Chapter:
    stored = () if _is_a_scan(report) else report.dossier.facts.get("other_peaks", ())
    spots = list(map(spot_from_json, stored))
    title = f"Every other peak ({len(spots)}), with its cause"
    return Chapter(title, [spot_table(spots)] if spots else [], is_folded=True)


def _signals(report: Report) -> list[Chapter]:
    if report.dossier.plots is None or _is_a_scan(report):
        return []
    return chapters.signal_chapters("calibration" in report.dossier.facts)
