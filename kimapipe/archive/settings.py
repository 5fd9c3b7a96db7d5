"""How downloads are made."""

from typing import Literal

from pydantic import Field

from kimapipe.settings import Settings


class ArchiveSettings(Settings):
    """Downloading from the Gaia archive."""

    download: bool = True
    """If false, nothing is downloaded, and `source_ids` picks the stars to fit out of `inputs`."""

    velocities: bool = False
    """Fetch Gaia's epoch radial velocities of each source too."""

    url: str = Field("https://gea.esac.esa.int/", pattern=r"^https?://[^/:]+(:\d+)?/?$")
    """The archive's server."""

    release: str = "Gaia DR4"
    """The data release, as the archive spells it."""

    data_structure: str = "DATAMODEL_GAIA"
    """DataLink's name for the layout of its reply."""

    format: Literal["votable", "votable_plain", "fits", "csv", "ecsv"] = "votable"
    """The file format to ask for."""

    ids_per_call: int = Field(50, gt=0)
    """Source ids in one request."""

    retries: int = Field(4, ge=0)
    """Further attempts after a request fails."""

    backoff_s: float = Field(5.0, ge=0)
    """Seconds before the first retry; each further one waits twice as long."""

    timeout_s: float = Field(300.0, gt=0)
    """Seconds of silence from the server after which a request fails."""

    retry_missing: bool = False
    """Ask again for the ids that the archive lacked in an earlier run."""
