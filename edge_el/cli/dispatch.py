"""Run one subcommand, importing only its own file, and turn known failures into messages."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import version

from edge_el.errors import ConfigError, EdgeElError, ModelError

EXIT_STATUS = {"pass": 0, "fail": 1, "usage": 2, "error": 3}


def dispatch(
    program: str, package: str, commands: Mapping[str, str], argv: Sequence[str] | None
) -> int:
    """A command of one or two words is the module of that name, with `add_arguments` and `run`."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(prog=program, allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    parsers = {
        name: subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for name, summary in commands.items()
    }
    try:
        for name in (" ".join(words[:2]), " ".join(words[:1])):
            if name in parsers:
                command = importlib.import_module(f"{package}.{name.replace(' ', '_')}")
                command.add_arguments(parsers[name])
                return int(command.run(parsers[name].parse_args(words[len(name.split()) :])))
        if parser.parse_args(words).version:
            print(program, version("edge-el"))
            return 0
        parser.print_help(sys.stderr)
        return EXIT_STATUS["usage"]
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except ModuleNotFoundError as error:
        print(
            f"{program}: {error.name} is not installed; see the extras in the README",
            file=sys.stderr,
        )
        return EXIT_STATUS["usage"]
    except (EdgeElError, OSError) as error:
        print(f"{program}: {error}", file=sys.stderr)
        return EXIT_STATUS["usage" if isinstance(error, ConfigError | ModelError) else "error"]
