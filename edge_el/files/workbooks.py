"""The sheets of an .xlsx workbook, each as the lines of a tab-separated table."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from edge_el.errors import DataError
from edge_el.files.text import printable

MAX_BYTES = 64 * 1024 * 1024  # packed, and unpacked
MAX_SHEETS = 1000
MAX_CELLS = 2_000_000  # with the empty ones before a row's last, and one for an empty row
_MAX_TEXT = 4096  # characters of a cell; as many as a path may have
_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path) -> bool:
    """By its first bytes, since instruments also call their text files .xls."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in (_ZIP, _OLD_OFFICE)
    except OSError:
        return False


def read_workbook(path: Path) -> dict[str, list[str]]:
    """The sheets that hold anything, by name. A formula gives its saved value. Raises DataError."""
    try:
        _check_size(path)
        sheets = _sheets(path)
    except DataError as error:
        raise DataError(printable(f"{path} {error}")) from None
    except Exception as error:  # openpyxl, zipfile and the XML parser share no narrower type
        causes = "it may be damaged, locked by a password, or an .xls or .ods file"
        message = f"{path} cannot be read as an .xlsx workbook: {causes}; save it as .xlsx or CSV"
        raise DataError(printable(message)) from error
    if not sheets:
        raise DataError(printable(f"{path} is empty"))
    return sheets


def _check_size(path: Path) -> None:
    size = path.stat().st_size
    if size <= MAX_BYTES:
        with zipfile.ZipFile(path) as archive:  # it never unpacks more than a member declares
            size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise DataError(f"is larger than the limit of {MAX_BYTES:,} bytes, packed or unpacked")


def _sheets(path: Path) -> dict[str, list[str]]:
    from openpyxl import load_workbook  # slow to import

    sheets, cells, letters = {}, 0, 0
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            if len(book.worksheets) > MAX_SHEETS:
                raise DataError(f"has more than the limit of {MAX_SHEETS:,} sheets")
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state a wrong size
                lines = []
                for row in sheet.iter_rows(values_only=True):
                    if (cells := cells + max(len(row), 1)) > MAX_CELLS:
                        raise DataError(f"has more than the limit of {MAX_CELLS:,} cells")
                    lines.append(_line(row))
                    if (letters := letters + len(lines[-1])) > MAX_BYTES:  # cells share their texts
                        raise DataError(f"holds more than the limit of {MAX_BYTES:,} characters")
                if any(lines):
                    sheets[sheet.title] = lines
    return sheets


def _line(row: Iterable[Any]) -> str:
    texts = ("" if value is None else " ".join(str(value)[:_MAX_TEXT].split()) for value in row)
    quoted = ('"' + text.replace('"', '""') + '"' if '"' in text else text for text in texts)
    return "\t".join(quoted).rstrip("\t")
