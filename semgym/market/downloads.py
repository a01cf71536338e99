"""Files that other people published, kept in the user's cache. A file is known by its checksum, not by its name."""

import hashlib
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pooch

from semgym._internal.storage import PathLike, write_atomically
from semgym.errors import InputError

FOLDER_VARIABLE = "SEMGYM_DATA"
MIRROR_VARIABLE = "SEMGYM_DATA_URL"
_HOST = "https://raw.githubusercontent.com"
_TIMEOUT = 20  # seconds without an answer
_SIZE_TOLERANCE = 0.25  # the most by which other line endings change a file's size


class Source(NamedTuple):
    """One file, at one commit of a GitHub repository."""

    repository: str  # as owner/name
    commit: str
    path: str  # in the repository
    size: int  # in bytes
    sha256: str

    @property
    def url(self) -> str:
        host = os.environ.get(MIRROR_VARIABLE) or _HOST
        return f"{host.rstrip('/')}/{self.repository}/{self.commit}/{self.path}"

    @property
    def file(self) -> Path:
        """Where the user's copy belongs."""
        return data_folder() / self.path.rpartition("/")[2]

    @property
    def is_here(self) -> bool:
        """Whether the user has the file, and it is whole."""
        return self.file.is_file() and self._matches(self.file.read_bytes())

    def _matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256

    def original_of(self, content: bytes) -> bytes | None:
        """The published file, if ``content`` is a copy of it. Git on Windows may have changed its line endings."""
        with_line_feeds = content.replace(b"\r\n", b"\n")
        candidates = content, with_line_feeds, with_line_feeds.replace(b"\n", b"\r\n")
        return next(filter(self._matches, candidates), None)


def data_folder() -> Path:
    """The folder that holds the datasets' files."""
    return Path(os.environ.get(FOLDER_VARIABLE) or pooch.os_cache("semgym") / "datasets").expanduser()


def fetch(source: Source) -> Path:
    """The user's copy of a file, which is downloaded if it is missing or damaged."""
    if source.is_here:
        return source.file

    _make_data_folder()
    print(f"semgym: downloading {source.url}", file=sys.stderr)
    logger = pooch.get_logger()
    was_disabled = logger.disabled
    logger.disabled = True  # it would say the same again
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
        pooch.retrieve(source.url, source.sha256, source.file.name, data_folder(), downloader=downloader)
    except (OSError, ValueError) as error:  # requests' errors are OSErrors, and a wrong checksum is a ValueError
        if (response := getattr(error, "response", None)) is not None:
            response.close()  # pooch leaves the connection of a refused request open
        raise InputError(
            f"{source.file.name} couldn't be downloaded: {_reason(error)}. Get {source.url} some other way, and save "
            f"it as {source.file}. Or run `semgym datasets --from FOLDER` on a folder that holds a copy."
        ) from None
    finally:
        logger.disabled = was_disabled
    return source.file


def _reason(error: Exception) -> str:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    if isinstance(error, requests.RequestException):
        return "the server couldn't be reached"
    if isinstance(error, OSError):
        return f"it couldn't be saved ({error.strerror})"
    return "what the server sent has the wrong checksum"


def adopt(sources: Iterable[Source], folder: PathLike) -> list[Source]:
    """Copy into the cache each missing file that is anywhere under ``folder``, and return those that were found."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: no such folder.")

    missing = [source for source in sources if not source.is_here]
    found = []
    for path in sorted(Path(folder).rglob("*")):
        if not (path.is_file() and os.access(path, os.R_OK)):
            continue
        size = path.stat().st_size
        for source in missing:
            is_candidate = source not in found and abs(size - source.size) <= _SIZE_TOLERANCE * source.size
            if is_candidate and (original := source.original_of(path.read_bytes())):
                _make_data_folder()
                write_atomically(source.file, original)
                found.append(source)
    return found


def _make_data_folder() -> None:
    try:
        data_folder().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{data_folder()}: can't hold the datasets: {error.strerror}. Choose another folder with {FOLDER_VARIABLE}."
        ) from None
