"""Tables as CSV: one header row, then the rows."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from triaxctl.inputs.outputs import replacing
from triaxctl.reduction.run import Run


def write_runs(runs: Sequence[Run], path: Path) -> None:
    """Several runs follow one another, with a last column that names each."""
    if len(runs) == 1:
        write_table(runs[0].table, path)
    else:
        table = pd.concat([run.table for run in runs], ignore_index=True)
        names = [str(run.record.folder) for run in runs for _ in range(len(run.table))]
        write_table(table.assign(run=names), path)


def write_table(table: pd.DataFrame, path: Path) -> None:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.assign(**{str(name): table[name].map(_as_text) for name in texts})
    # Excel takes a file with no mark for the local code page; plain ASCII needs none.
    plain = all(text.isascii() for name in texts for text in table[name].unique())
    with replacing(path, ".csv") as draft:
        encoding = "utf-8" if plain else "utf-8-sig"
        table.to_csv(draft, index=False, float_format="%.10g", encoding=encoding)


def _as_text(text: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
