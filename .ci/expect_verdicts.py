"""Fail unless a results folder has these verdicts: expect_verdicts.py DIR TARGET=VERDICT...

The verdict `secure` asks for a secure orbit. Any other also asks for none.
"""

import sys

import pandas as pd

folder, *pairs = sys.argv[1:]
table = pd.read_parquet(f"{folder}/comparison.parquet").set_index("target_id")
found = table.verdict.mask(table.secure, "secure")
for target_id, verdict in (pair.split("=") for pair in pairs):
    if found[target_id] != verdict:
        sys.exit(f"{target_id} is {found[target_id]}, not {verdict}: {table.doubts[target_id]}")
print(f"{len(pairs)} verdicts are as expected")
