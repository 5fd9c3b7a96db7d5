"""Excel workbooks: each worksheet is read as the text that it would be saved as."""

import csv
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import openpyxl

from kimapipe.read.delimited import read_delimited
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block, NoRows, OtherTable


def read_workbook(stream: IO[bytes], kind: Kind, settings: IngestSettings) -> Iterator[Block]:
    """Every worksheet that has the columns of `kind`."""
    content = stream.read()
    with warnings.catch_warnings(action="ignore"):  # of styles and the like
        shown, typed = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
            for computed in (True, False)
        )
    passed_over = []
    for number, pair in enumerate(zip(shown.worksheets, typed.worksheets, strict=True)):
        text = io.StringIO()
        csv.writer(text, delimiter="\t").writerows(_rows(*pair))
        try:
            for block in read_delimited(io.BytesIO(text.getvalue().encode()), kind, settings):
                yield replace(block, table=number, place_word=f"worksheet {pair[0].title}, row")
        except (NoRows, OtherTable) as error:
            passed_over.append(error)
    if len(passed_over) == len(shown.worksheets):
        raise min(passed_over, key=lambda error: isinstance(error, NoRows))


def _rows(shown: Any, typed: Any) -> list[list[str]]:
    for sheet in (shown, typed):
        sheet.reset_dimensions()  # some programs declare too few rows
    rows = []
    for cells, formulas in zip(shown.iter_rows(), typed.iter_rows(), strict=True):
        row = []
        for cell, formula in zip(cells, formulas, strict=True):
            text = "" if cell.value is None else " ".join(str(cell.value).split())
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                text = "uncomputed formula"  # refused wherever a number is needed
            elif isinstance(cell.value, float) and "." in text and "e" not in text:
                text += "0" * (len(text.partition(".")[2]) == 3)  # 1.234 could be read as 1234
            row.append(text)
        rows.append(row)
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]
