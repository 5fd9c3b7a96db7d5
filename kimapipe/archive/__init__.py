"""Download epoch astrometry and velocities from the Gaia archive's DataLink service."""

from kimapipe.archive.downloads import ASTROMETRY, VELOCITIES, Downloads, download
from kimapipe.archive.request import ArchiveError
from kimapipe.archive.settings import ArchiveSettings

__all__ = ["ASTROMETRY", "VELOCITIES", "ArchiveError", "ArchiveSettings", "Downloads", "download"]
