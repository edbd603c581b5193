"""The one place where results reach the writers, which lie above them and are imported only on use."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

from centerwise._model.chart import Chart
from centerwise._model.publication import Publication

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Writers(Protocol):
    def draw(self, chart: Chart, ax: "Axes | None") -> "Axes": ...
    def save(self, publication: Publication, folder: Path, **options: Any) -> Publication: ...


def writers() -> Writers:
    return cast(Writers, import_module("centerwise._report.outputs"))
