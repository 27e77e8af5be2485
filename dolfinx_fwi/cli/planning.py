"""The command `plan`."""

from argparse import Namespace
from functools import partial

from dolfinx_fwi.case.file import load_case
from dolfinx_fwi.case.rules import load_rules
from dolfinx_fwi.cli.folders import WORLD, require_unused, start_afresh
from dolfinx_fwi.cli.printing import say
from dolfinx_fwi.report.plans import plan_in_words, write_plan
from dolfinx_fwi.runtime.files import hold_folder
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.scan_plan.run import plan_scan


def plan(arguments: Namespace) -> None:
    """Show which cracks a set-up would find, and where the probe must stand to cover a volume."""
    case, folder = load_case(arguments.case), arguments.output
    rules = on_root(WORLD, lambda: load_rules(arguments.accept)) if arguments.accept else None
    with hold_folder(folder, WORLD):
        if not arguments.overwrite:
            require_unused(folder, "--overwrite")
        found = plan_scan(case, rules, WORLD)
        inputs = arguments.case, case.pulse.file, arguments.accept
        on_root(WORLD, partial(start_afresh, folder, "plan", inputs))
        on_root(WORLD, partial(write_plan, found, folder))
    say("\n".join([*plan_in_words(found), f"Wrote {folder / 'plan.png'}"]))
