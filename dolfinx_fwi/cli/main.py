"""Run one command, and turn whatever happens into one message and an exit status."""

import atexit
import contextlib
import gc
import io
import signal
import sys
import traceback
from collections.abc import Sequence

from mpi4py import MPI

from dolfinx_fwi.cli.arguments import build_parser
from dolfinx_fwi.runtime.errors import BlowUpError, InputError
from dolfinx_fwi.runtime.log import printable
from dolfinx_fwi.runtime.parallel import announce_failure, require_matching_launcher


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 when done, 2 for bad input and 1 for anything else."""
    for request_to_stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(request_to_stop, signal.default_int_handler)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # PETSc would report `| head` as a crash
    atexit.register(gc.freeze)  # a last collection would take a second, and free nothing of use
    resumable = ""
    try:
        with contextlib.redirect_stdout(io.StringIO() if MPI.COMM_WORLD.rank else sys.stdout):
            arguments = build_parser().parse_args(argv)
        require_matching_launcher()
        if "resume" in arguments:
            resumable = " The run goes on from its checkpoint with --resume."
        arguments.run(arguments)
    except InputError as error:
        status, message = 2, str(error)
    except BlowUpError as error:
        status, message = 1, str(error)
    except KeyboardInterrupt:
        status, message = 1, f"interrupted.{resumable}"
    except OSError as error:
        status, message = (
            1,
            f"{error.filename or 'the system'}: {error.strerror or error}.{resumable}",
        )
    except MemoryError:
        status, message = 1, f"out of memory. Set a lower solver.memory.{resumable}"
    except Exception:
        status, message = 1, f"a fault in dolfinx_fwi; please report it.\n{traceback.format_exc()}"
    else:
        return 0
    announce_failure(lambda: print(f"error: {printable(message)}", file=sys.stderr), status)
    return status
