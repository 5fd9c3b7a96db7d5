"""Where the workflow copies of releases 0.1 and 0.2 look for `load_config`."""

from kimapipe.config.file import load_config

__all__ = ["load_config"]
