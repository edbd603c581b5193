// The table of centers, and the plots of each section.

const HEADLINE = DATA.views.filter((view) => view.headline);
const SUBJECTS = [...new Set(DATA.views.map((view) => view.subject))];
const flagCount = (flag) => ROWS.map((j) => HEADLINE.filter((view) => view.flags[j] === flag).length);
const FLAGGED = { worse: flagCount("w"), better: flagCount("b") };
const share = (x) => (known(x) ? Math.round(100 * x) + "%" : "–");
const twoPlaces = (x) => (known(x) ? x.toFixed(2) : "–");

function flagMark(flag) {
  const { word, sign } = FLAGS[flag];
  return "wb".includes(flag) && html("span", { class: `mark ${word}`, "aria-hidden": "true" }, sign + " ");
}

function viewColumn(view, k) {
  const cell = (j) => {
    const flag = view.flags[j], text = estimateText(view, view.estimate[j]), { word } = FLAGS[flag];
    const shown = flag === "n" && known(view.estimate[j]) ? `(${text})` : text;
    const style = `number ${{ w: word, b: word, n: "faint" }[flag] ?? ""} ${k ? "" : "opens"}`;
    return html("td", { class: style, title: `${intervalText(view, j)}: ${word}` }, flagMark(flag), shown, flag !== "e" && html("span", { class: "unseen" }, " " + word));
  };
  return { name: view.name, values: view.estimate, cell, opens: !k };
}

function plainColumn(name, values, text) {
  return { name, values, cell: (j) => html("td", { class: "number" }, known(values[j]) ? text(values[j]) : "–") };
}

function centerTable() {
  const table = document.getElementById("center-table"), more = document.getElementById("more");
  const [search, filter, status] = ["search", "filter", "count"].map((id) => document.getElementById(id));
  const groups = SUBJECTS.map((subject) => HEADLINE.filter((view) => view.subject === subject).map(viewColumn));
  const name = (j) => html("th", { scope: "row" }, html("a", { href: linkTo(j) }, DATA.centers[j]));
  const leading = [{ name: "Center", values: ROWS, cell: name }, plainColumn("Patients", DATA.n, count)];
  if (HEADLINE.length > 1) leading.push(plainColumn("Worse flags", FLAGGED.worse, count), plainColumn("Better flags", FLAGGED.better, count));
  for (const check of HEADLINE.length ? [] : DATA.checks)
    leading.push(plainColumn("Patients' risk", check.relative_risk, twoPlaces), plainColumn("Follow-up", check.completeness, share));
  for (const pair of DATA.compared) leading.push(plainColumn("SMR", pair.smr_estimate, twoPlaces), plainColumn("SRR", pair.srr_estimate, twoPlaces));
  const columns = [...leading, ...groups.flat()], body = html("tbody");
  const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase(), names = DATA.centers.map(folded);
  let [sorted, direction, most] = [columns[0], 1, 25];

  function draw() {
    const query = folded(search.value.trim()), { values } = sorted;
    const rows = ROWS.filter((j) => names[j].includes(query) && (!filter.value || FLAGGED[filter.value][j]));
    const exact = (j) => (query && names[j] === query ? 1 : 0);
    rows.sort((a, b) => exact(b) - exact(a) || known(values[b]) - known(values[a]) || direction * (values[a] - values[b]));
    body.replaceChildren(...rows.slice(0, most).map((j) => html("tr", {}, columns.map((column) => column.cell(j)))));
    status.textContent = rows.length ? `Showing ${count(Math.min(most, rows.length))} of ${count(rows.length)}` : "No center matches";
    more.hidden = rows.length <= most;
    for (const column of columns) column.heading.removeAttribute("aria-sort");
    sorted.heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  }

  for (const column of columns) {
    const button = html("button", { type: "button" }, column.name), first = column === columns[0];
    column.heading = html("th", { scope: "col", class: first ? "" : column.opens ? "number opens" : "number" }, button);
    column.heading.addEventListener("click", () => {
      [sorted, direction] = [column, sorted === column ? -direction : first ? 1 : -1];
      draw();
    });
  }
  const subjects = groups.map((group, k) => html("th", { scope: "colgroup", colspan: group.length, class: "group opens" }, SUBJECTS[k]));
  const above = groups.length > 1 && html("tr", {}, html("td", { colspan: leading.length }), subjects);
  table.append(html("thead", {}, above, html("tr", {}, columns.map((column) => column.heading))), body);
  for (const control of [search, filter]) control.addEventListener("input", () => ((most = 25), draw()));
  more.addEventListener("click", () => ((most += 200), draw()));
  for (const link of document.querySelectorAll("[data-filter]"))
    link.addEventListener("click", () => {
      [filter.value, search.value] = [link.dataset.filter, ""];
      sorted = columns.find((column) => column.values === FLAGGED[filter.value]) ?? sorted;
      direction = sorted === columns[0] ? 1 : -1;
      draw();
    });
  if (HEADLINE.length > 1) [sorted, direction] = [columns[2], -1];
  draw();
}

const describer = (view) => (j) => `${view.name}: ${intervalText(view, j)}\n${FLAGS[view.flags[j]].word}; ${amountText(view, j)}`;
const pointsOf = (xs, ys, flagOf) => ROWS.filter((j) => known(xs[j]) && known(ys[j])).map((j) => ({ j, x: xs[j], y: ys[j], flag: flagOf(j) }));
const axisName = (view) => (view.key === "excess_incidence" ? "Excess risk, percentage points" : view.name);

function sizeAxis(points, label) {
  const range = extent(points.map((p) => p.x));
  return { range, label, log: range[0] > 0 && range[1] > 12 * range[0] };
}

function funnel(figure, view) {
  const { axis, label, joined, limits: [at, lower, upper] } = view.funnel;
  const points = pointsOf(axis, view.estimate, (j) => view.flags[j]), middle = at.length >> 1;
  // One event at a tiny center makes a ratio that would flatten all the others.
  const sizeable = points.filter((p) => p.x >= 1), scaled = sizeable.length > 20 ? sizeable : points;
  const range = extent([...scaled.map((p) => p.y), lower[middle], upper[middle], view.par]);
  const plot = new Plot(figure, sizeAxis(points, label), { range, label: view.name }, 340);
  for (const side of [lower, upper]) {
    const ticks = () => at.map((x, k) => (known(side[k]) && plot.y.holds(side[k]) ? `M${plot.x(x) - 2} ${plot.y(side[k])}h4` : ""));
    plot.path(joined ? plot.outline(at, side) : ticks().join(""), { stroke: INK, "stroke-dasharray": "5 3" });
  }
  plot.level(view.par);
  plot.centers(points, describer(view));
}

function caterpillar(figure, view) {
  const estimated = ROWS.filter((j) => known(view.estimate[j])), assessed = estimated.filter((j) => view.flags[j] !== "n");
  const rows = (assessed.length ? assessed : estimated).sort((a, b) => view.estimate[a] - view.estimate[b]);
  const points = rows.map((j, x) => ({ j, x, y: view.estimate[j], lower: view.lower[j], upper: view.upper[j], flag: view.flags[j] }));
  const reach = extent(points.flatMap((p) => [p.lower, p.upper]), rows.length > 60 ? 0.015 : 0);
  const across = { range: [0, Math.max(rows.length - 1, 0)], label: "Centers, from lowest to highest", bare: true };
  const plot = new Plot(figure, across, { range: extent([...reach, ...points.map((p) => p.y), view.par]), label: axisName(view) });
  plot.centers(points, describer(view));
  plot.level(view.par);
}

function peaks(figure, view) {
  const points = pointsOf(view.expected, view.peak, (j) => view.flags[j]).filter((p) => p.x > 0);
  const up = { range: extent([0, 1.1, ...points.map((p) => p.y)]), label: "Peak, as a share of the limit", text: share };
  const plot = new Plot(figure, sizeAxis(points, "Expected events"), up);
  plot.level(1, { "stroke-dasharray": "5 3" });
  plot.centers(points, (j) => `peak at ${share(view.peak[j])} of the limit\n${FLAGS[view.flags[j]].word}; ${amountText(view, j)}`);
}

function histogram(figure, view) {
  const values = ROWS.filter((j) => view.flags[j] !== "n").map((j) => view.rmst[j]).filter(known), [low, high] = extent(values);
  const bins = Math.max(5, Math.min(50, Math.round(1.5 * Math.sqrt(values.length)))), width = (high - low) / bins || 1;
  const heights = Array(bins).fill(0);
  for (const x of values) heights[Math.min(bins - 1, Math.floor((x - low) / width))]++;
  const across = { range: [low, low + bins * width], label: `Mean time before the event, ${DATA.unit}` };
  const plot = new Plot(figure, across, { range: [0, 1.1 * Math.max(...heights, 5)], label: "Centers", tight: true }, 220);
  const bar = (height, k) => `M${plot.x(low + k * width)} ${plot.y(0)}V${plot.y(height)}H${plot.x(low + (k + 1) * width)}V${plot.y(0)}z`;
  plot.path(heights.map(bar).join(""), { fill: "#8a95a1", stroke: "#fff" });
}

function scatter(figure, points, across, up) {
  return new Plot(figure, { range: extent(points.map((p) => p.x)), ...across }, { range: extent(points.map((p) => p.y)), ...up });
}

function joint(figure, first, second) {
  const flagOf = (j) => [..."wb"].find((flag) => first.flags[j] === flag || second.flags[j] === flag) ?? "e";
  const points = pointsOf(first.estimate, second.estimate, flagOf), label = (view) => `${view.subject}: ${view.name.replace(/ \(.*/, "").toLowerCase()}`;
  const plot = scatter(figure, points, { label: label(first) }, { label: label(second) });
  plot.level(second.par);
  plot.path(`M${plot.x(first.par)} ${plot.box.top}V${plot.box.bottom}`, { stroke: INK });
  const describe = (j) => [first, second].map((view) => `${view.subject}: ${intervalText(view, j)}`).join("\n");
  plot.centers(points, describe, { w: "worse on either", b: "better on either" });
}

function compared(figure, { smr_estimate: smr, srr_estimate: srr, flag_changes: changes }) {
  const points = pointsOf(smr, srr, (j) => (changes[j] ? "w" : "e")), range = extent(points.flatMap((p) => [p.x, p.y]));
  const plot = scatter(figure, points, { label: "SMR", range }, { label: "SRR", range });
  plot.line(range, range);
  plot.centers(points, (j) => `SMR ${twoPlaces(smr[j])}, SRR ${twoPlaces(srr[j])}`, { w: "flag changes", e: "same flag" });
}

function calibration(figure, { decile, observed, expected }) {
  const up = { range: [0, 1.08 * extent([...observed, ...expected])[1]], label: "Events", tight: true };
  const plot = new Plot(figure, { range: [0.6, 10.4], label: "Tenths of patients, from lowest risk to highest" }, up, 240);
  decile.forEach((x, k) => {
    if (!known(observed[k])) return;
    plot.path(`M${plot.x(x - 0.38)} ${plot.y(0)}V${plot.y(expected[k])}H${plot.x(x + 0.38)}V${plot.y(0)}z`, { fill: "#c9d1d9" });
    plot.path(markPath("e", plot.x(x), plot.y(observed[k]), 4), { fill: INK });
  });
  plot.legend("▮", "#c9d1d9", "expected");
  plot.legend("●", INK, "observed");
}

function bySize(figure, column) {
  const check = DATA.checks[0], risk = column === "relative_risk", text = risk ? twoPlaces : share;
  const noted = (j) => (risk ? /risk than/ : /complete|censored/).test(check.notes.texts[check.notes.codes[j]]);
  const points = pointsOf(DATA.n, check[column], (j) => (noted(j) ? "w" : "e"));
  const label = risk ? "Patients' risk, against the rest" : "Follow-up that is complete";
  const plot = scatter(figure, points, sizeAxis(points, "Patients"), { label, text: risk ? count : (x) => +(100 * x).toFixed(1) + "%" });
  plot.centers(points, (j) => `${label}: ${text(check[column][j])}`, { w: "has a note", e: null });
}

function drawOverview() {
  for (const figure of document.querySelectorAll("#overview figure")) {
    const set = figure.dataset, view = DATA.views[set.view];
    if (view) ({ smr: funnel, cusum: peaks }[view.key] ?? caterpillar)(figure, view);
    else if (set.histogram) histogram(figure, DATA.views[set.histogram]);
    else if (set.joint) joint(figure, ...set.joint.split(" ").map((k) => DATA.views[k]));
    else if (set.compared) compared(figure, DATA.compared[set.compared]);
    else if (set.calibration) calibration(figure, DATA.checks[set.calibration].calibration);
    else bySize(figure, set.bySize);
  }
}
