"""Writing a file so that a failure leaves the earlier one whole."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from statsmodels.iolib.openfile import get_file_obj


@contextlib.contextmanager
def replacing(target: Any) -> Iterator[Any]:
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
