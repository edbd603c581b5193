// One center's page, and moving between it and the overview.

function unpack(traces, series, j) {
  const row = traces.centers.indexOf(DATA.centers[j]), points = traces.times.length;
  series.decoded ??= atob(series.bytes);
  const [low, high] = [series.low[row], series.high[row]];
  return traces.times.map((_, k) => low + ((high - low) * series.decoded.charCodeAt(row * points + k)) / 255);
}

// The center and its interval, over the range of the other assessed centers.
function strip(view, j) {
  const others = sortedValues(ROWS.filter((k) => k !== j && view.flags[k] !== "n").map((k) => view.estimate[k]));
  if (!known(view.estimate[j]) || !others.length) return null;
  const [low, first, third, high] = [0.05, 0.25, 0.75, 0.95].map((q) => quantile(others, q));
  const x = scale({ range: extent([low, high, view.par, view.estimate[j], view.lower[j], view.upper[j]]) }, 4, 166);
  const flag = view.flags[j] === "n" ? "e" : view.flags[j], colour = flag === "e" ? INK : FLAGS[flag].colour;
  const label = `Nine in ten other centers lie between ${estimateText(view, low)} and ${estimateText(view, high)}`;
  return svg("svg", { width: 170, height: 22, viewBox: "0 0 170 22", role: "img", "aria-label": label },
    svg("path", { d: `M${x(low)} 11H${x(high)}`, stroke: "#e4e8ec", "stroke-width": 16 }),
    svg("path", { d: `M${x(first)} 11H${x(third)}`, stroke: "#c3cbd3", "stroke-width": 16 }),
    svg("path", { d: `M${x(view.par)} 0v22`, stroke: "#55616e" }),
    known(view.lower[j]) && svg("path", { d: `M${x(view.lower[j])} 11H${x(view.upper[j])}`, stroke: colour, "stroke-width": 2 }),
    svg("path", { d: markPath(flag, x(view.estimate[j]), 11, 4), fill: colour }));
}

function grid(label, header, bodies, style) {
  const head = html("thead", {}, html("tr", {}, header.map((name, k) => html("th", { scope: "col", class: k && !style ? "number" : undefined }, name))));
  return html("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label }, html("table", { class: style }, head, bodies));
}

function measures(j) {
  const row = (view) => {
    const flag = view.flags[j], { word } = FLAGS[flag], amount = amountText(view, j);
    const counts = view.key === "smr" && known(view.amount[j]) ? ` (${count(view.observed[j])} against ${view.expected[j].toFixed(1)})` : "";
    return html("tr", {},
      html("th", { scope: "row" }, view.name),
      html("td", { class: `flag ${{ w: word, b: word, n: "faint" }[flag] ?? ""}` }, flagMark(flag), word),
      html("td", { class: "flag" }, intervalText(view, j)),
      html("td", {}, strip(view, j)),
      html("td", { class: "words" }, amount + counts));
  };
  const bodies = SUBJECTS.map((subject) => html("tbody", {},
    html("tr", {}, html("th", { scope: "rowgroup", colspan: 5 }, subject)), HEADLINE.filter((view) => view.subject === subject).map(row)));
  const header = ["Measure", "Result", `Estimate (${+(100 * DATA.level).toFixed(2)}% interval)`, "Against the rest", "In words"];
  const legend = "The mark and line are this center and its margin of error. The dark band holds the middle half of the other centers, and the light band nine in ten.";
  return [html("h2", {}, "Measures"), grid("Measures", header, bodies, "measures"), html("p", { class: "aside" }, legend)];
}

function drawCurve(figure, traces, k, j) {
  const own = unpack(traces, traces.series[k], j), [low, middle, high] = traces.bands[k], { times } = traces;
  const up = { range: [0, 1.08 * Math.max(...own, ...high, 1e-6)], label: "Share with the event", text: (x) => +(100 * x).toFixed(2) + "%", tight: true };
  const plot = new Plot(figure, { range: extent(times), label: `Time since entry, ${DATA.unit}`, tight: true }, up, 230);
  plot.path(plot.outline([...times, ...[...times].reverse()], [...low, ...[...high].reverse()]) + "z", { fill: "#e4e8ec" });
  plot.line(times, middle, { stroke: "#55616e", "stroke-dasharray": "5 3" });
  plot.line(times, own, { "stroke-width": 2.5 });
  plot.legend("━", INK, "this center");
  plot.legend("┅", "#55616e", "middle center");
  plot.legend("▮", "#c9d1d9", "eight centers in ten");
}

function drawChart(figure, traces, j, excess) {
  const { times, dated } = traces, values = Object.fromEntries(traces.series.map((series) => [series.name, unpack(traces, series, j)]));
  const across = { range: extent(times), label: dated ? "Date" : "Calendar time", dated, tight: true };
  if (excess) {
    const plot = new Plot(figure, across, { range: extent([0, ...values.excess]), label: "Observed less expected" }, 240);
    plot.level(0, { stroke: "#8a95a1" });
    return plot.line(times, values.excess, { "stroke-width": 1.8 });
  }
  const sides = { w: values.worse, b: values.better.map((x) => -x) };
  const up = { range: extent([-1.1, 1.1, ...sides.w, ...sides.b]), label: "← better | worse →", text: (x) => share(Math.abs(x)) };
  const plot = new Plot(figure, across, up, 240);
  for (const [flag, path] of Object.entries(sides)) {
    const { colour, sign, word } = FLAGS[flag];
    plot.level(flag === "w" ? 1 : -1, { "stroke-dasharray": "5 3" });
    plot.line(times, path, { stroke: colour, "stroke-width": 1.5 });
    const signals = signalsOf(traces.subject, j).filter(([, direction]) => direction === word);
    const steps = signals.map(([, , when]) => times.findIndex((time) => time >= (dated ? Date.parse(when) / 864e5 : +when) - 1e-6));
    plot.path(steps.map((k) => markPath(flag, plot.x(times.at(k)), plot.y(path.at(k)), 4)).join(""), { fill: colour });
    if (signals.length) plot.legend(sign, colour, `signal: ${word}`);
  }
  plot.legend("┅", INK, "limits");
}

function signalsOf(subject, j) {
  const view = DATA.views.find((view) => view.key === "cusum" && view.subject === subject);
  return view.signals.filter(([center]) => center === DATA.centers[j]);
}

function signalText(subject, j) {
  const texts = ["worse", "better"].flatMap((side) => {
    const times = signalsOf(subject, j).filter(([, direction]) => direction === side).map(([, , when]) => when);
    const when = times.length > 4 ? `first at ${times[0]}, last at ${times.at(-1)}` : times.join(", ");
    return times.length ? [`${times.length} signal${times.length > 1 ? "s" : ""} for ${side}` + (times[0] ? ` (${when})` : "")] : [];
  });
  return html("p", { class: "subject" }, html("b", {}, subject + ": "), texts.length ? `${texts.join(" and ")}.` : "no signal.");
}

function caseMix(j) {
  const [check] = DATA.checks, mix = DATA.checks.find((other) => other.mix)?.mix, rows = [];
  const risks = DATA.checks.filter((other) => known(other.relative_risk[j])).map((other) => `${twoPlaces(other.relative_risk[j])} times as high (${other.subject})`);
  for (let k = mix?.bounds[j]; k < mix?.bounds[j + 1]; k++) {
    const size = Math.abs(mix.difference[k]), word = size < 0.2 ? "similar" : (size < 0.5 ? "somewhat " : "much ") + (mix.difference[k] > 0 ? "higher" : "lower");
    const text = /^[^:]*\]$/.test(mix.terms[mix.term[k]]) ? (x) => (100 * x).toFixed(1) + "%" : count;
    const cells = [text(mix.mean[k]), text(mix.rest[k]), twoPlaces(mix.difference[k]), word].map((text) => html("td", { class: "number" }, text));
    rows.push(html("tr", {}, html("td", {}, mix.terms[mix.term[k]]), cells));
  }
  const header = ["Risk factor (mean or share)", "This center", "The rest", "Difference, in standard deviations", ""];
  return [
    html("h2", {}, "Case mix and follow-up"),
    html("p", {},
      risks.length > 0 && `Beside other centers' patients, the predicted risk here is ${risks.join(" and ")}. `,
      known(check.completeness[j]) && `Follow-up is ${share(check.completeness[j])} complete.`),
    rows.length > 0 && grid("Case mix", header, html("tbody", {}, rows.slice(0, 12))),
  ];
}

function notes(j) {
  const sources = new Map();
  for (const { notes, name } of [...HEADLINE, ...DATA.checks])
    for (const text of notes.texts[notes.codes[j]].split("; ").filter(Boolean))
      sources.set(text, new Set([...(sources.get(text) ?? []), name ?? "Diagnostics"]));
  const items = [...sources].map(([text, names]) =>
    html("li", {}, text[0].toUpperCase() + text.slice(1), " ", html("span", { class: "aside" }, `(${[...names].join(", ")})`)));
  return [html("h2", {}, "Notes"), items.length ? html("ul", {}, items) : html("p", {}, "None.")];
}

function verdict(j) {
  const parts = SUBJECTS.flatMap((subject) => {
    const views = HEADLINE.filter((view) => view.subject === subject), tally = (flag) => views.filter((view) => view.flags[j] === flag).length;
    const assessing = views.length - tally("n");
    if (!views.length) return [];
    if (!assessing) return [`${subject}: not assessed.`];
    const found = [..."wb"].filter(tally).map((flag) => `${FLAGS[flag].word} than expected` + (views.length > 1 ? ` on ${tally(flag)} of ${assessing} measure${assessing > 1 ? "s" : ""}` : ""));
    return [`${subject}: ${found.join(", and ") || "as expected"}.`];
  });
  return parts.map((text) => html("p", { class: "lead subject" }, text));
}

function drawCenter(page, j) {
  const pending = [], figure = (caption, draw) => {
    const made = html("figure", {}, html("figcaption", {}, caption));
    pending.push(() => draw(made));
    return made;
  };
  const mine = (kind) => DATA.traces.filter((traces) => traces.kind === kind && traces.centers.includes(DATA.centers[j]));
  const curves = mine("curves").flatMap((traces) => traces.series.map((series, k) => figure(series.name, (made) => drawCurve(made, traces, k, j))));
  const charts = mine("cusum").flatMap((traces) => [
    figure(`${traces.subject}: evidence, as a share of the limit`, (made) => drawChart(made, traces, j, false)),
    figure(`${traces.subject}: events beyond those expected`, (made) => drawChart(made, traces, j, true)),
  ]);
  const monitored = DATA.views.filter((view) => view.key === "cusum" && view.flags[j] !== "n"), print = html("button", { type: "button" }, "Print");
  print.addEventListener("click", () => window.print());
  const sections = [
    HEADLINE.length > 0 && measures(j),
    curves.length > 0 && [html("h2", {}, "What happens to an average patient"), html("div", { class: "plots" }, curves)],
    monitored.length > 0 && [html("h2", {}, "Over the calendar (CUSUM)"), monitored.map((view) => signalText(view.subject, j)), html("div", { class: "plots" }, charts)],
    DATA.checks.length > 0 && caseMix(j),
    [...notes(j), DATA.suppress && html("p", { class: "aside" }, "This copy has no curves or charts, because their steps would reveal small counts.")],
  ];
  page.replaceChildren(
    html("header", {},
      html("p", { class: "actions" }, html("a", { href: "#centers" }, "← All centers"), print),
      html("p", { class: "kicker" }, REPORT_TITLE), html("h1", { tabindex: -1 }, titleOf(j)), verdict(j),
      html("p", { class: "aside" }, known(DATA.n[j]) && `${count(DATA.n[j])} patient${DATA.n[j] === 1 ? "" : "s"}. `, "A flag is a reason to look closer, not a verdict on care.")),
    ...sections.filter(Boolean).map((content) => html("section", {}, content)));
  pending.forEach((draw) => draw());
}

const REPORT_TITLE = document.title;
let drawnWidth = 0;

function chosenCenter() {
  try {
    return location.hash.startsWith("#center=") ? DATA.centers.indexOf(decodeURIComponent(location.hash.slice(8))) : -1;
  } catch {
    return -1; // a link that was cut short
  }
}

function route(moved) {
  const [page, overview] = ["center-page", "overview"].map((id) => document.getElementById(id));
  const j = chosenCenter(), returning = overview.hidden && j < 0;
  [page.hidden, overview.hidden, tip.hidden] = [j < 0, j >= 0, true];
  document.title = j < 0 ? REPORT_TITLE : `${titleOf(j)}: ${REPORT_TITLE}`;
  if (j >= 0) {
    drawCenter(page, j);
    if (moved) (scrollTo(0, 0), page.querySelector("h1").focus({ preventScroll: true }));
    return;
  }
  if (drawnWidth !== innerWidth) drawOverview();
  drawnWidth = innerWidth;
  if (returning) document.getElementById(location.hash.slice(1))?.scrollIntoView();
}

let lastWidth = innerWidth;
addEventListener("hashchange", () => route(true));
addEventListener("resize", () => lastWidth !== innerWidth && ((lastWidth = innerWidth), route(false)));
centerTable();
route(true);
