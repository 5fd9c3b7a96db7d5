"""The position and the motion that Hipparcos measured, tied to the epochs."""
