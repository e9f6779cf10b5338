"""Writing a pickle so that a failure leaves the earlier file whole, and reading one that may be damaged."""

from __future__ import annotations

import contextlib
import os
import pickle
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

from statsmodels.iolib.openfile import get_file_obj

from ..errors import SEMError

File: TypeAlias = str | os.PathLike[str] | IO[bytes]


class DamagedFileError(SEMError, pickle.UnpicklingError, EOFError):
    """A file is no whole pickle. Code that catches pickle's own errors catches this too."""


def write_pickle(value: object, target: File) -> None:
    """Pickle `value` to `target`."""
    with _replacing(target) as file:
        try:
            pickle.dump(value, file, protocol=4)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            error.add_note(
                "If that is in a column of the data, save(columns='model') may leave it out. If it is your own class, "
                "define it at the top level of a module."
            )
            raise


def read_pickle(source: File) -> Any:
    """The value that is pickled in `source`."""
    with get_file_obj(source, "rb") as file:
        try:
            return pickle.load(file)
        except (pickle.UnpicklingError, EOFError) as error:
            raise DamagedFileError(
                f"{getattr(file, 'name', 'The file')} is truncated, or holds no saved results ({error}). Copy it "
                "again, or fit the model and save it again."
            ) from None


@contextlib.contextmanager
def _replacing(target: File) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `target` once it is complete. A stream or a device is written directly."""
    path = Path(os.path.realpath(target)) if isinstance(target, str | Path) else None
    if path is None or (path.exists() and not path.is_file()) or not os.access(path.parent, os.W_OK):
        with get_file_obj(target, "wb") as file:
            yield file
        return
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
        if path.exists():
            path.open("ab").close()  # A rename would not respect a file that is read-only.
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
