"""The pictures in each center's copy, which name no other center."""

from dataclasses import replace

from centerwise._model.chart import Axis, Caption, Chart, Layer, Marks
from centerwise._model.document import Figures, Page, Report, SharedFigure
from centerwise._report.svg.drawing import NARROW, WIDE, Drawing, Picture


class Pictures:
    def __init__(self, report: Report) -> None:
        self.report, self.names = report, {*report.centers, *report.titles}
        self.shared = {
            chart.name: Drawing(self._nameless(chart), WIDE, f"shared{k}")
            for k, chart in enumerate(report.shared)
        }

    def of(self, page: Page, j: int) -> dict[int, Picture]:
        """By the identity of each chart and shared figure on the jth center's page."""
        drawings = {}
        for block in [*page.opening, *(block for section in page.sections for block in section.blocks)]:
            if isinstance(block, SharedFigure):
                drawings[id(block)] = self.shared[block.name]
            elif isinstance(block, Figures):
                width = WIDE if len(block.charts) == 1 else NARROW
                for chart in block.charts:
                    of_centers = any(isinstance(layer, Marks) for layer in chart.layers)
                    shown = self._nameless(chart) if of_centers else chart
                    drawings[id(chart)] = Drawing(shown, width, f"chart{len(drawings)}")
        center, title = self.report.centers[j], self.report.titles[j]
        return {identity: drawing.picture(center, title) for identity, drawing in drawings.items()}

    def _nameless(self, chart: Chart) -> Chart:
        # Ticks along x may hold names that were cut short, so none of them is trusted.
        x = replace(chart.x, ticks=[]) if chart.x.ticks else chart.x
        y = replace(chart.y, ticks=[]) if self._names_centers(chart.y) else chart.y
        return replace(chart, x=x, y=y, layers=[self._unlabelled(layer) for layer in chart.layers])

    def _names_centers(self, axis: Axis) -> bool:
        return any(text in self.names for _, text in axis.ticks or [])

    def _unlabelled(self, layer: Layer) -> Layer:
        if isinstance(layer, Marks):
            return layer
        if isinstance(layer, Caption):
            return replace(layer, text="") if layer.text in self.names else layer
        return replace(layer, label=None) if layer.label in self.names else layer
