"""The draw of Thiele-Innes constants near face-on orbits, which only compiled modules call."""
