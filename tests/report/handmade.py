"""Reports made by hand, with every kind of block and layer, so that renderers are tested with no fit."""

import numpy as np

from centerwise._model import document as d
from centerwise._model.chart import Axis, Band, Bars, Caption, Chart, Dots, Level, Line, Marks, Spans

FLAGS = ["worse", "better", "not assessed"]


def funnel(centers, name="funnel"):
    """The first three centers are worse, better and not assessed, and the first is the smallest."""
    count = len(centers)
    x = np.geomspace(4, 300, count)
    y = 1 + np.random.default_rng(1).uniform(-1.6, 1.6, count) / np.sqrt(x)
    y[:2] = 2.3, 0.02
    grid = np.geomspace(4, 300, 120)
    layers = [
        Line(grid, 1 - 1.96 / np.sqrt(grid), style="dashed"),
        Line(grid, 1 + 1.96 / np.sqrt(grid), style="dashed", label="flagging limits"),
        Level(1),
        Marks(centers, x, y, FLAGS + ["as expected"] * (count - 3)),
    ]
    across = Axis("Expected deaths", log=True)
    return Chart(
        name, "Deaths against those expected", across, Axis("Ratio"), layers, "2 centers are hidden."
    )


def ranking(centers, name="ranking"):
    count = len(centers)
    y = np.sort(np.random.default_rng(2).normal(1, 0.2, count))
    flags = np.where(y > 1.3, "worse", np.where(y < 0.7, "better", "as expected")).tolist()
    ticks = list(enumerate(centers)) if count <= 40 else []
    layers = [Level(1), Marks(centers, np.arange(count), y, flags, y - 0.3, y + 0.3)]
    return Chart(name, "Centers in order", Axis("Centers", ticks=ticks), Axis("Ratio"), layers)


def small_charts(seed, label="observed"):
    rng = np.random.default_rng(seed)
    time, share = np.linspace(0, 180, 60), np.cumsum(rng.exponential(0.004, 60))
    curve = [
        Band(time, 0.8 * share, 1.2 * share, steps=True, label="margin of error"),
        Line(time, time / 900, "grey", "dashed", label="expected"),
        Line(time, share, width=2, steps=True, label=label),
    ]
    days, path = np.datetime64("2019-03-01") + 15 * np.arange(60), np.abs(np.cumsum(rng.normal(0, 0.4, 60)))
    evidence = [
        Line(days, path, "worse", steps=True),
        Line(days, -path[::-1] / 2, "better", steps=True),
        Level(2, dashed=True, label="limit"),
        Dots(days[[path.argmax()]], path[[path.argmax()]], "worse", label="signal"),
    ]
    years, counts = np.arange(2019, 2024), rng.uniform(20, 30, 5)
    trend = [
        Bars(years, counts, 0.7, label="expected"),
        Spans(years, counts - 4, counts + 8),
        Dots(years, counts + 2, label="observed"),
    ]
    stack = [
        Band(time, 0 * share, share, 0, label="died"),
        Band(time, share, 1.6 * share, 1, label="went home"),
        Line(time[::6], 2 * share[::6], style="ticks"),
        Spans(np.array([0.3]), np.array([10.0]), np.array([np.inf]), lying=True),
        Level(90, upright=True, tone="grey"),
        Caption(0, label),
    ]
    return [
        Chart("curve", "Deaths over time", Axis("Days"), Axis("Share who died", style="percent"), curve),
        Chart("evidence", "Evidence", Axis("Date"), Axis("← better | worse →", style="unsigned"), evidence),
        Chart("trend", "By year", Axis("Year", style="whole"), Axis("Deaths"), trend),
        Chart("stack", "Both outcomes", Axis("Days"), Axis("Share", style="percent"), stack),
    ]


def report(centers, rows=8, charts=2, title="Stroke care, 2019 to 2023"):
    count = len(centers)
    titles = [f"Center {center}" if center.isdigit() else center for center in centers]
    flags = FLAGS + ["as expected"] * (count - 3)
    shared = [funnel(centers), ranking(centers)]
    others = [(funnel, ranking)[k % 2](centers, f"chart{k}") for k in range(charts - 2)]

    def page(j):
        numbers = np.random.default_rng(j).uniform(1, 99, (rows, 3)).tolist()
        body = [
            [f"Risk factor {k}", f"{a:.0f} ({b:.1f}%)", f"{c:.1f}%", "similar"]
            for k, (a, b, c) in enumerate(numbers)
        ]
        body += [[titles[j]], ["Deaths", "12", "9.1", d.Flagged(flags[j], flags[j])]]
        grid = d.Grid("Patients", ["Risk factor", "Here", "The rest", ""], body, [False, True, True, False])
        amounts = [d.Amount("23.1%", "died within 180 days"), d.Amount("17.4%", "were expected to")]
        card = d.Card(f"Deaths: {flags[j]}", flags[j], "412 patients", [f"At {titles[j]}."], amounts, j)
        opening = [
            d.Paragraph(f"{titles[j]} was {flags[j]}.", "lead"),
            d.Cards([d.CardList("", [card])]),
            d.Paragraph("Chance can raise one.", "callout", "A flag is a reason to look closer."),
        ]
        sections = [
            d.Section("time", "Over time", [d.Figures(small_charts(j, titles[j]))]),
            d.Section("place", "Among the centers", [d.SharedFigure("funnel"), d.SharedFigure("ranking")]),
            d.Section("mix", "Its patients", [grid, d.Paragraph("Missing values are counted.", "aside")]),
            d.Section(
                "notes", "Notes", [d.Paragraph("Reading", "heading"), d.Items([titles[j], "Two"], True)]
            ),
        ]
        return d.Page(titles[j], opening, sections)

    cards = [
        d.CardList(
            f"{flag.capitalize()} than expected",
            [d.Card(titles[j], flag, "412 patients", ["Deaths."], [d.Amount("+12", "deaths")], j)],
            f"All that were {flag}",
            flag,
        )
        for j, flag in enumerate(FLAGS[:2])
    ]
    table = d.CenterTable(
        [
            d.CenterColumn("Patients", 10.0 + np.arange(count)),
            d.CenterColumn("Ratio", shared[0].layers[-1].y, 2, group="Deaths", flags=flags),
            d.CenterColumn("Excess", np.r_[np.nan, np.linspace(-5, 5, count - 1)], 1, True, "Deaths"),
        ],
        [d.CenterFilter("worse", "worse", [0]), d.CenterFilter("better", "better", [1])],
        order=0,
    )
    grid = d.Grid(
        "Flags", ["Center", "Result"], [["Deaths"], [titles[0], d.Flagged("worse", "worse")]], [False, False]
    )
    folded = d.Grid("The model", ["Term", "Ratio"], [["Age", "1.04"]], [False, True], folded=True)
    sections = [
        d.Section(
            "summary",
            "One center did worse than expected",
            [d.Paragraph(title, "lead"), d.Cards(cards), grid],
            "Summary",
        ),
        d.Section("centers", "All centers", [table], "All centers"),
        d.Section("charts", "Who stands out?", [d.Figures(shared + others), folded, folded], "Charts"),
    ]
    return d.Report(title, sections, centers, titles, page, shared, "Made by centerwise.")
