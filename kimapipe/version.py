"""The release, which every fit and table records."""

VERSION = "0.2.0"
