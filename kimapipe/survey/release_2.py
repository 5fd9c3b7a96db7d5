"""What it takes to read a results folder of format version 2, or 1."""

from typing import Any


def member(stored: dict[str, Any]) -> dict[str, Any]:
    """The `stored` fields of a batch's member, with each kind of data under its name.

    Those formats had fields of their own for the velocities and the anomaly.
    """
    fields = dict(stored)
    for old, new, kind in (
        ("velocities", "data", "rv"),
        ("anomaly", "data", "pma"),
        ("rv_error", "errors", "rv"),
        ("rv_download", "downloads", "rv"),
    ):
        if value := fields.pop(old, None):
            fields[new] = fields.get(new, {}) | {kind: value}
    return fields
