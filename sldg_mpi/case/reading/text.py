"""Reads a case file as text, whichever way an editor saved it."""

import codecs
from pathlib import Path

from sldg_mpi.case.limits import MAX_FILE_BYTES
from sldg_mpi.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"PK\x03\x04": "a ZIP archive or an office document",
    b"\x1f\x8b": "a gzip archive",
    b"{\\rtf": "rich text",
}


def read_text(path: Path, label: str) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror}.") from error
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{label} is {kind}. A case file is plain text in TOML.")
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{label} is too large for a case file: the limit is {MAX_FILE_BYTES:,} bytes. "
            "Gridded values belong in a NetCDF file that the case names."
        )
    text = _decode(content).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{label} is not text. A case file is plain text in TOML.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # With no mark, UTF-16 shows in the zero that is half of every ASCII character.
    even, odd = (content.rstrip(b"\0")[start::2].count(0) for start in (0, 1))
    if abs(even - odd) > len(content) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    return "".join(map(_decode_line, content.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Line by line, since a file edited on two systems can hold both encodings."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
