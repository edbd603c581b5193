"""The script that reads one SAS, Stata or SPSS file, or a SAS catalog.

It takes a JSON request on standard input. It answers with a line of JSON about the file,
then any columns asked for as an Arrow stream.
"""

import json
import sys
from typing import Any

import pyreadstat


def _answer_for_catalog(path: str, encoding: str | None) -> None:
    _, meta = pyreadstat.read_sas7bcat(path, encoding=encoding, output_format="dict")
    labels = {name: list(pairs.items()) for name, pairs in meta.value_labels.items()}
    sys.stdout.buffer.write(json.dumps({"labels": labels, "encoding": encoding}).encode() + b"\n")


def _answer(request: dict[str, Any], encoding: str | None) -> None:
    if request["kind"] == "sas7bcat":
        _answer_for_catalog(request["path"], encoding)
        return
    names = request["names"]
    options = (
        {"metadataonly": True, "output_format": "dict"}
        if names is None
        # The library converts only some date formats, so the caller does them all.
        else {"usecols": names, "output_format": "polars", "disable_datetime_conversion": True}
    )
    frame, meta = getattr(pyreadstat, f"read_{request['kind']}")(
        request["path"], encoding=encoding, **options
    )
    labels = {name: list(pairs.items()) for name, pairs in meta.variable_value_labels.items()}
    about = {
        "names": meta.column_names,
        "rows": meta.number_rows,
        "labels": labels,
        "encoding": encoding,
        "formats": meta.original_variable_types,
        "descriptions": meta.column_labels,
    }
    sys.stdout.buffer.write(json.dumps(about, default=str).encode() + b"\n")
    if names is not None:
        import polars as pl

        pl.DataFrame({f"c{k}": frame[name] for k, name in enumerate(names)}).write_ipc_stream(
            sys.stdout.buffer
        )


if __name__ == "__main__":
    asked = json.load(sys.stdin)
    try:
        _answer(asked, asked["encoding"])
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if asked["encoding"] or not (isinstance(error, UnicodeError) or "encod" in str(error)):
            raise
        _answer(asked, "cp1252")
