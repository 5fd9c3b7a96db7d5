"""Fail unless a results folder has these verdicts: expect_verdicts.py DIR TARGET=VERDICT..."""

import sys

import pandas as pd

folder, *pairs = sys.argv[1:]
found = pd.read_parquet(f"{folder}/comparison.parquet").set_index("target_id").verdict
for target_id, verdict in (pair.split("=") for pair in pairs):
    if found[target_id] != verdict:
        sys.exit(f"{target_id} is {found[target_id]}, not {verdict}")
print(f"{len(pairs)} verdicts are as expected")
