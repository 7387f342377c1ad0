"""The ``kronsep`` command: the dashboard, ``analyze``, ``rings`` and ``recover``."""

import argparse
import io
import os
import runpy
import signal
import sys
from collections.abc import Sequence

from kronsep_core import __version__
from kronsep_core.autosave.store import check_settings
from kronsep_core.commands import analyze, recover, rings, spelling
from kronsep_core.errors import KronsepError
from kronsep_core.paths import APP_ROOT, data_folder

_COMMANDS = {
    "analyze": (analyze, "test normality, separability and the means in a long table"),
    "rings": (rings, "find, date and measure the rings in density profiles and CT images"),
    "recover": (recover, "save all the work that the dashboard has kept as project files"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives exit status 2 and a plain message on standard error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            spelling.apply(stream)
    arguments = _parser().parse_args(argv)
    try:
        arguments.run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KronsepError as error:
        print(f"kronsep: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"kronsep: {error.filename or 'error'}: {error.strerror}.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kronsep", description="Without a command, start the Kronsep dashboard."
    )
    parser.add_argument("--version", action="version", version=f"kronsep {__version__}")
    parser.add_argument("--port", type=int, metavar="N", help="the dashboard's port (8501)")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser tab")
    parser.set_defaults(run=_serve)
    commands = parser.add_subparsers(title="commands")
    for name, (module, summary) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _serve(arguments: argparse.Namespace) -> None:
    flags = ["--server.headless=true"] if arguments.no_browser else []
    if arguments.port is not None:
        if not 0 < arguments.port < 2**16:
            raise KronsepError(f"The port must be from 1 to 65535, not {arguments.port}.")
        flags.append(f"--server.port={arguments.port}")
    check_settings()
    if os.environ.get("KRONSEP_DATA_DIR"):
        os.environ["KRONSEP_DATA_DIR"] = str(data_folder().resolve())
    os.chdir(APP_ROOT)  # Streamlit reads .streamlit/config.toml from the working directory
    # The server hands Ctrl+C on once it has shut down in good order.
    signal.signal(signal.SIGINT, lambda *_: sys.exit(0))
    # As ``python -m streamlit run``, but in this process, so that it gets the signals.
    sys.argv = ["streamlit", "run", str(APP_ROOT / "app.py"), *flags]
    runpy.run_module("streamlit", run_name="__main__")
