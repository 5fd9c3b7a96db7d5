"""Fail unless two results folders hold the same tables: same_tables.py DIR DIR."""

import sys
from pathlib import Path

import pandas as pd

ours, theirs = map(Path, sys.argv[1:])
names = sorted({path.name for folder in (ours, theirs) for path in folder.glob("*.parquet")})
if "evidence.parquet" not in names:
    sys.exit(f"no tables in {ours} or {theirs}")
for name in names:
    tables = [pd.read_parquet(folder / name) for folder in (ours, theirs)]
    untimed = [table.loc[:, ~table.columns.str.endswith("cpu_s")] for table in tables]
    pd.testing.assert_frame_equal(*untimed, check_exact=True, obj=name)
print(f"{len(names)} tables are the same in {ours} and {theirs}")
