"""report.html: the overview's words are rendered here, and a script draws the rest."""

from centerwise._model.chart import Chart
from centerwise._model.document import Report, SharedFigure
from centerwise._report.html.payload import overview_charts, payload
from centerwise._report.html.templates import asset, template

_SCRIPTS = ("elements.js", "scales.js", "marks.js", "charts.js", "table.js", "center.js", "routes.js")


def report_html(report: Report) -> str:
    from markupsafe import Markup

    charts = overview_charts(report)
    numbers = {identity: k for k, identity in enumerate(charts)}
    shared = {chart.name: chart for chart in report.shared}

    def figure(chart: Chart | SharedFigure) -> Markup:
        if isinstance(chart, SharedFigure):
            chart = shared[chart.name]
        empty = Markup('<figure data-chart="{}"><figcaption>{}</figcaption></figure>')
        return empty.format(numbers[id(chart)], chart.title)

    return template(asset("report.html.jinja")).render(
        report=report,
        figure=figure,
        data=Markup(payload(report, list(charts.values()))),
        style=Markup(asset("report.css")),
        script=Markup("\n".join(asset(name) for name in _SCRIPTS)),
    )
