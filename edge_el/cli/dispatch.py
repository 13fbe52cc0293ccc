"""Run one subcommand, importing only its own file, and turn known failures into messages."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import requires, version

from edge_el.errors import ConfigError, EdgeElError, ModelError

EXIT_STATUS = {"pass": 0, "fail": 1, "usage": 2, "error": 3}
# Where the name to install differs from the name to import.
_DISTRIBUTIONS = {"PIL": "pillow", "sklearn": "scikit-learn", "distributed": "dask"}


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
        module = str(error.name).partition(".")[0]
        print(f"{program}: {module} is not installed; {_remedy(module, words)}", file=sys.stderr)
        return EXIT_STATUS["usage"]
    except (EdgeElError, OSError) as error:
        print(f"{program}: {error}", file=sys.stderr)
        return EXIT_STATUS["usage" if isinstance(error, ConfigError | ModelError) else "error"]


def _remedy(module: str, words: Sequence[str]) -> str:
    """Of the extras that bring a module, names the command's own, if it has one."""
    name = _DISTRIBUTIONS.get(module, module.replace("_", "-"))
    pattern = rf"""^{re.escape(name)}(?![\w-]).*extra == ['"](?!dev\b)([\w-]+)"""
    extras = re.findall(pattern, "\n".join(requires("edge-el") or ()), re.MULTILINE)
    if not extras:
        return "see the table of extras in docs/getting-started.md"
    return f"run: pip install 'edge-el[{words[0] if words[0] in extras else extras[0]}]'"
