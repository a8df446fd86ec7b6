"""The `credens` command: a thin shell over the public functions."""

import io
import sys
import warnings
from collections.abc import Sequence

from credens.cli.arguments import parser
from credens.diagnostics.diagnosis import FitWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status: 2 if the input was at fault."""
    arguments = parser().parse_args(argv)
    for stream in sys.stdout, sys.stderr:
        # A column's name may hold letters that the console's code page lacks.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            # Every summary lists its fit's warnings.
            warnings.simplefilter("ignore", FitWarning)
            arguments.run(arguments)
    except (ValueError, TypeError, OSError) as error:
        print(f"credens: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
