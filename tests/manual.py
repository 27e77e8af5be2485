"""The manual's pages, and their examples."""

import re
import shlex

from helpers import ROOT, run_cli

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def commands(page):
    """The arguments of each call of dolfinx-fwi."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    found = (re.match(r"(?:mpirun -n \d+ |srun )?dolfinx-fwi (.*)", line) for line in lines)
    return [shlex.split(match[1], comments=True) for match in found if match]


def save_files(page, folder):
    """Write each block that the page tells its reader to save."""
    pattern = r"Save \w+ as `([\w.]+)`[^`]*(?:`[^`\n]+`[^`]*)*```\w+\n(.*?)```"
    for name, text in re.findall(pattern, text_of(page), re.DOTALL):
        (folder / name).write_text(text, encoding="utf-8")


def run_commands(page):
    """Run them in the current folder, those that take long on two ranks."""
    for words in commands(page):
        run_cli(*words, ranks=2 if words[0] in ("simulate", "inspect", "invert") else 1)
