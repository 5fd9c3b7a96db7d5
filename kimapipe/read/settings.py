"""How input files are read and cleaned."""

import codecs
from typing import Literal

from pydantic import Field, field_validator

from kimapipe.read.names import chosen_columns
from kimapipe.settings import Settings

TimeFormat = Literal[
    "jd", "mjd", "rjd", "gaia_ns", "gaia_days", "year", "relative_year", "relative_day"
]
VelocityUnit = Literal["m/s", "km/s"]
# The role of each column that `epoch_columns` can name.
EPOCH_ROLES = {
    "time": "time",
    "centroid": "w",
    "error": "sigma",
    "scan_angle": "psi",
    "parallax_factor": "parallax_factor",
    "source_id": "id",
    "transit_id": "transit",
    "ccd": "ccd",
}


class IngestSettings(Settings):
    """Reading and cleaning. Formats and units apply only where a file leaves them open."""

    outlier_sigma: float = Field(5.0, gt=0)
    """Reject a CCD more than this many of its own errors from its transit's median."""

    max_centroid_mas: float = Field(1e6, gt=0)
    """Drop larger centroids, which are glitches of the archive."""

    mission_jd: tuple[float, float] = (2456810.0, 2460700.0)
    """Drop astrometry outside these Julian dates."""

    time_format: TimeFormat | None = None
    """Times of epoch tables that leave it open: `jd`, `mjd`, `rjd` (JD - 2400000), `gaia_ns` or
    `gaia_days` (both since JD 2455197.5), `year` (Julian), `relative_year` or `relative_day`
    (both since J2017.5)."""

    rv_time_format: TimeFormat | None = None
    """The same for radial-velocity files."""

    epoch_columns: str | None = None
    """Columns of epoch tables that have no known name, as in `time=BJD centroid=2 error=3`."""

    angle_unit: Literal["deg", "rad"] | None = None
    """Unit of scan angles that declare none. By default degrees if they exceed 2 pi."""

    rv_unit: VelocityUnit | None = None
    """Unit of radial velocities for which neither the file nor the target sheet states one."""

    encoding: str | None = None
    """Code page of text files that are not Unicode, such as `cp1251` or `gbk`."""

    decimal: Literal[".", ","] | None = None
    """Decimal mark of text files, for numbers such as 1,234 that can be read both ways."""

    max_file_gb: float = Field(100.0, gt=0)
    """Largest epoch file, and largest unpacked content of a zip or gzip file."""

    max_compression_ratio: float = Field(200.0, gt=1)
    """Refuse a zip or gzip file that unpacks to more than 16 MB and this many times its size."""

    max_zip_members: int = Field(1_000_000, gt=0)
    """Most files in one zip."""

    max_source_rows: int = Field(50_000, gt=0)
    """Most CCDs, binned transits or radial velocities of one source."""

    max_transits: int = Field(2000, gt=0)
    """Most transits of one source, after binning. Most stars have fewer than 200."""

    max_sheet_mb: float = Field(1000.0, gt=0)
    """Largest target sheet, list of ids, radial-velocity file, workbook or fixed-width table."""

    @field_validator("epoch_columns")
    @classmethod
    def _readable_columns(cls, text: str | None) -> str | None:
        chosen_columns(text or "", EPOCH_ROLES, "it")
        return text

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {name!r}; give one such as cp1252") from None
        return name and codecs.lookup(name).name

    @field_validator("mission_jd")
    @classmethod
    def _start_before_end(cls, span: tuple[float, float]) -> tuple[float, float]:
        if span[0] >= span[1]:
            raise ValueError("the first date must be before the second")
        return span
