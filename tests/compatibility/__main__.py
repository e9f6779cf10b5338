"""Add to the pinned interface, and save the fixtures that the current format lacks."""

from collections import defaultdict

from statsmodels_sem.saving.formats import FORMAT

from . import INTERFACE, SAVED, interface, pinned
from .fixtures import write


def record_interface():
    owners = defaultdict(list)
    for owner, member in sorted(pinned() | interface()):
        owners[member].append(owner)
    INTERFACE.write_text("".join(f"{member}\t{' '.join(owners[member])}\n" for member in sorted(owners)))


if __name__ == "__main__":
    record_interface()
    write(SAVED / f"format-{FORMAT}")
