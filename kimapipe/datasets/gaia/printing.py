"""Binned transits as CSV on standard output, for `kimapipe ingest`."""

import csv
import sys
from collections.abc import Sequence

from kimapipe.datasets.gaia.epochs import Unreadable, read_targets
from kimapipe.errors import InputError
from kimapipe.read.files import find_inputs
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import as_text_cell

_TRANSIT_COLUMNS = ("time_jd", "w_mas", "sigma_mas", "psi_rad", "parallax_factor", "n_ccd")


def print_transits(inputs: Sequence[str], settings: IngestSettings) -> bool:
    """Print the transits of files, folders and zips. Returns whether all could be read."""
    paths = find_inputs(inputs)
    if not paths:
        raise InputError(f"no data files in {', '.join(inputs)}; check the path")
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["target_id", *_TRANSIT_COLUMNS])
    all_read = True
    for found in (each for path in paths for each in read_targets(path, settings)):
        if isinstance(found, Unreadable):
            print(f"kimapipe: {found}", file=sys.stderr)
            all_read = False
            continue
        columns = [getattr(found.transits, name).tolist() for name in _TRANSIT_COLUMNS]
        table.writerows([as_text_cell(found.target_id), *row] for row in zip(*columns, strict=True))
        dropped = ", ".join(f"{n} {reason}" for reason, n in found.dropped.items() if n)
        kept = f"{found.target_id}: {len(found.transits)} transits"
        print(f"{kept}; dropped {dropped or 'nothing'}", file=sys.stderr)
    return all_read
