"""The `credens` command: a thin shell over the public functions."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from credens.cli.arguments import parser
from credens.cli.messages import in_flags

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None, loaded: Callable[[], object] = tuple) -> int:
    """Run one command, and return its exit status: 2 if the input was at fault.

    `loaded` is called once the command has been imported, before it runs.
    """
    arguments = parser().parse_args(argv)
    arguments.words = list(sys.argv[1:] if argv is None else argv)
    for stream in sys.stdout, sys.stderr:
        # A column's name may hold letters that the console's code page lacks.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        command = import_module(f"credens.cli.commands.{arguments.command}")
        from credens.diagnostics.diagnosis import FitWarning

        loaded()
        with warnings.catch_warnings():
            # Every summary lists its fit's warnings.
            warnings.simplefilter("ignore", FitWarning)
            command.run(arguments)
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, OSError) as error:
        print(f"credens: {in_flags(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def run() -> None:
    """The installed command. Ctrl-C ends it at once until there may be files to clear away."""

    def leave(*_: object) -> None:
        os._exit(INTERRUPTED)

    def unwind(*_: object) -> None:
        # An import that is interrupted can raise anything, and clearing away must not be.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
        sys.excepthook = leave
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, leave)
    status = main(loaded=lambda: signal.signal(signal.SIGINT, unwind))
    signal.signal(signal.SIGINT, leave)
    sys.exit(status)
