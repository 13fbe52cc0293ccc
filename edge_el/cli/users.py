"""`edge-el users`: the people and programs that may log in. A running station follows at once."""

from __future__ import annotations

import argparse
import getpass
import sys
from pathlib import Path

from edge_el.archive.state_dir import state_dir
from edge_el.config import load_config
from edge_el.errors import ConfigError
from edge_el.web.accounts import Accounts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "action",
        choices=("add", "token", "remove", "list"),
        help="add: set a person's password, typed or on standard input; token: print a new token"
        " for a program, in place of its old one",
    )
    add("name", nargs="?", metavar="NAME", help="as it will stand under each review")
    add("--config", type=Path, required=True, metavar="FILE", help="station file")


def run(args: argparse.Namespace) -> int:
    accounts = Accounts(state_dir(load_config(args.config)))
    if args.action == "list":
        lines = [f"{name}  ({', '.join(ways)})" for name, ways in accounts.ways_in().items()]
        print("\n".join(lines) or "Nobody can log in yet; use `edge-el users add NAME`.")
    elif not args.name:
        raise ConfigError(f"users {args.action} needs a name")
    elif args.action == "add":
        accounts.set_password(args.name, _new_password())
        print(f"{args.name} can log in with this password.")
    elif args.action == "token":
        print(accounts.new_token(args.name))
        print("Send it as `Authorization: Bearer TOKEN`. It is not shown again.", file=sys.stderr)
    else:
        accounts.remove(args.name)
        print(f"{args.name} can no longer log in.")
    return 0


def _new_password() -> str:
    """Never an argument, which other users of the machine could see."""
    if not sys.stdin.isatty():
        return sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n")
    try:
        password, again = getpass.getpass("Password: "), getpass.getpass("Once more: ")
    except EOFError:
        raise ConfigError("no password was given") from None
    if password != again:
        raise ConfigError("the two passwords differ; nothing was changed")
    return password
