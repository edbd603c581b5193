"""R's .rds and .RData files."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import polars as pl
from rdata.parser import RObject, RObjectType

from centerwise._errors import InputError
from centerwise._inputs.formats import r_objects
from centerwise._inputs.formats.choosing import by_columns, by_name
from centerwise._inputs.formats.compression import read_bytes
from centerwise._inputs.formats.r_vectors import Vectors
from centerwise._inputs.formats.source import File, FileSource, UnusableColumn
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import warn

_SAVE = "Save just the table in R, with saveRDS(as.data.frame(x), path)."


class RFile(FileSource):
    typed_text = True
    numbers_are_floats = True
    has_sheets = True

    def __init__(self, file: File, wanted: Collection[str]) -> None:
        super().__init__(file)
        with self._reading():
            tree, is_workspace = r_objects.parse(read_bytes(self.path), self.label)
            self._vectors = Vectors(file.encoding or tree.extra.encoding)
            frames = self._frames(tree.object, is_workspace)
            if not frames:
                raise InputError(f"{self.label} holds no data frame. {_SAVE}")
            names = by_name(self.label, "data frame", list(frames), file.sheet)
            headers = {name: self._names(frames[name]) for name in names}
            chosen = by_columns(self.label, "data frame", headers, wanted)
            self.set_names(headers[chosen])
            self._describe(frames[chosen])
        if frames[chosen] is not tree.object:
            self.assumed["data frame"] = chosen

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self.reading("an R file", f"It may be damaged, or hold more than tables. {_SAVE}"):
            yield

    def _names(self, node: RObject) -> list[str]:
        return [str(name or "") for name in self._vectors.attribute(node, "names")]

    def _is_frame(self, node: RObject) -> bool:
        return node.info.type is RObjectType.VEC and "data.frame" in self._vectors.attribute(node, "class")

    def _frames(self, top: RObject, is_workspace: bool) -> dict[str, RObject]:
        """The data frames at the top of the file, or else those in its lists."""
        objects = {self.path.stem: top}
        if is_workspace:
            objects = {self._vectors.text(name) or "": node for name, node in r_objects.entries(top)}
        frames = {name: node for name, node in objects.items() if self._is_frame(node)}
        if frames:
            return frames
        for outer, node in objects.items():
            if node.info.type is RObjectType.VEC and not self._vectors.attribute(node, "class"):
                names = self._names(node)
                if len(set(names) - {""}) != len(node.value):
                    names = [str(k + 1) for k in range(len(node.value))]
                for name, item in zip(names, node.value, strict=True):
                    if self._is_frame(item):
                        frames[f"{outer}${name}" if is_workspace else name] = item
        return frames

    def _describe(self, frame: RObject) -> None:
        self._columns: list[RObject] = frame.value
        if len(self._columns) != len(self.names):
            raise ValueError("its columns and their names differ in number")
        row_names = self._vectors.attribute(frame, "row.names")
        # R stores the row names 1 to n as the pair (NA, -n).
        is_count = len(row_names) == 2 and row_names[0] is None
        self.row_guess = abs(int(row_names[1])) if is_count else len(row_names)
        # The package foreign keeps the labels on the frame; haven and Hmisc keep them on each column.
        listed = self._vectors.attribute(frame, "variable.labels") or self._vectors.attribute(
            frame, "var.labels"
        )
        for k, column in enumerate(self._columns):
            label = self._vectors.attribute(column, "label")
            if not label and len(listed) == len(self._columns):
                label = [listed[k]]
            if len(label) == 1 and label[0]:
                self.column_labels[k] = str(label[0])
            if labels := self._vectors.value_labels(column):
                self.value_labels[k] = labels

    def read(self, positions: Sequence[int], as_text: Collection[int]) -> list[pl.Series]:
        require_memory(
            (16 * len(positions) + 100) * self.row_guess,
            f"Analysing the {self.row_guess:,} rows of {self.label}",
            "Use fewer rows or a larger machine.",
        )
        with self._reading():
            columns = [self._column(k) for k in positions]
        if self._vectors.guessed_encoding:
            self.assumed["encoding"] = "cp1252"
            warn(f"{self.label} does not hold the text encoding that it declares, so it was read as cp1252.")
        return columns

    def _column(self, position: int) -> pl.Series:
        node = self._columns[position]
        with self.column_named(position):
            column = self._vectors.column(node)
            if len(column) != self.row_guess:
                problem = f"has {len(column):,} values for {self.row_guess:,} rows"
                raise UnusableColumn(problem, "If it is a matrix or a Surv object, split it into columns.")
        if column.dtype == pl.Datetime and not any(self._vectors.attribute(node, "tzone")):
            self._note_missing_zone(position, column)
        return column

    def _note_missing_zone(self, position: int, times: pl.Series) -> None:
        self.assumed["time zone"] = "UTC"
        # Midnights of another zone show as one clock time in winter and one in summer.
        clocks = times.drop_nulls().dt.time().unique()
        if len(clocks) <= 2 and clocks.to_physical().sum() > 0:
            warn(
                f"{self.label}: column {self.names[position]!r} names no time zone, so it was read as UTC. "
                "Its times look like midnight in another zone, which can move dates by a day. Convert it "
                "in R with as.Date(format(x))."
            )
