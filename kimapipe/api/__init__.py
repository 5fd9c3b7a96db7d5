"""The Python interface, whose public names `kimapipe` exports."""
