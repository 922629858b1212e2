"""Names with letters outside ASCII, which are taken for UTF-8 where the locale has none."""

import os
from pathlib import Path


def as_text(name: str) -> str:
    """A name from the system, with the bytes that the locale could not decode read as UTF-8."""
    return name.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape")


def for_system(name: str) -> str:
    """A name in a form that the locale can encode."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


def as_path(name: str | os.PathLike[str]) -> Path:
    """A path that can be opened in any locale, with ~ expanded."""
    return Path(for_system(os.fspath(name))).expanduser()
