"""Kept only for the workflow copies of kimapipe 0.1, whose rules run this module to start a job."""

import runpy

if __name__ == "__main__":
    runpy.run_module("kimapipe.cli.job", run_name="__main__")
