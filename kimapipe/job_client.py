"""Kept only for the workflow copies of kimapipe 0.2, whose rules run this file to start a job."""

import os
import sys

ADDRESS = "KIMAPIPE_JOB_SERVER"  # they remove this variable from the environment

if __name__ == "__main__":
    os.execv(sys.executable, [sys.executable, "-P", "-m", "kimapipe.cli.job", *sys.argv[1:]])
