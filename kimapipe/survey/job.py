"""Where the workflow copies of kimapipe 0.1 look for the jobs, which are `kimapipe.job`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("kimapipe.job", run_name="__main__")
