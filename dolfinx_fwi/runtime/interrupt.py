"""Imported first of all, so that Ctrl-C ends the command in one line while its libraries load."""

import os
import signal
import sys


def _stop(*_: object) -> None:
    os.write(2, b"error: interrupted.\n")
    os._exit(1)


# The command's `main` puts its own handler in place. A program that imports the package keeps its.
if os.path.basename(sys.argv[0] if sys.argv else "") == "dolfinx-fwi":
    signal.signal(signal.SIGINT, _stop)
