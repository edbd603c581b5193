// The centers in a chart: their marks, names and tooltips. A center is its position, or its label if it has no page.

const tip = document.getElementById("tip");
const hasPage = (center) => typeof center === "number";
const titleOf = (center) => (hasPage(center) ? DATA.titles[center] : center);
const labelOf = (center) => (hasPage(center) ? DATA.centers[center] : center);

function showTip(text, x, y) {
  tip.textContent = text;
  tip.hidden = false;
  tip.style.left = Math.max(4, Math.min(x + 14, document.documentElement.clientWidth - tip.offsetWidth - 4)) + "px";
  tip.style.top = Math.max(4, y - tip.offsetHeight - 10) + "px";
}
addEventListener("scroll", () => {
  if (!document.activeElement.matches("svg")) tip.hidden = true;
}, { passive: true });

function markPath(code, x, y, r) {
  if (code === "w") return `M${x} ${y - 1.4 * r}l${1.3 * r} ${2.3 * r}h${-2.6 * r}z`;
  if (code === "b") return `M${x - r} ${y - r}h${2 * r}v${2 * r}h${-2 * r}z`;
  if (code === "n") return `M${x - 0.7 * r} ${y - 0.7 * r}l${1.4 * r} ${1.4 * r}m0 ${-1.4 * r}l${-1.4 * r} ${1.4 * r}`;
  return `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
}

function markSize(many) {
  if (many > 1500) return { r: 1.7, stroke: 0.4 };
  return many > 150 ? { r: 2.6, stroke: 0.8 } : { r: 4, stroke: 2 };
}

// One path for each flag: thousands of separate elements would make the page slow.
function drawMarks(plot, layer) {
  const points = [];
  layer.centers.forEach((center, k) => {
    if (!known(layer.x[k]) || !known(layer.y[k])) return;
    points.push({ center, layer, k, code: layer.flags[k], px: plot.x(layer.x[k]), py: plot.y(layer.y[k]) });
  });
  const { r, stroke } = markSize(points.length);
  const groups = Object.entries(FLAGS).map(([code, look]) => [code, look, points.filter((p) => p.code === code)]);
  for (const [, look, group] of layer.low ? groups : []) {
    const bounded = group.filter(({ k }) => layer.low[k] <= layer.high[k]);
    const strokes = bounded.map(({ px, k }) => `M${px} ${plot.y(layer.low[k])}V${plot.y(layer.high[k])}`);
    plot.behind.append(svg("path", { d: strokes.join(""), stroke: look.tint, "stroke-width": stroke }));
  }
  for (const [code, { colour, sign }, group] of groups) {
    if (!group.length) continue;
    const style = code === "n" ? { stroke: colour } : { fill: colour, opacity: code === "a" && r < 4 ? 0.65 : 1 };
    plot.path(group.map((p) => markPath(code, p.px, p.py, r)).join(""), style);
    if (layer.words[code] !== null) plot.legend(sign, colour, `${layer.words[code]} (${count(group.length)})`);
  }
  plot.points = plot.points.concat(points);
}

// A center's own page names nobody else, so that it can be printed and handed over.
function nameMarks(plot, own, alone) {
  const flagged = plot.points.filter((p) => isFlagged(p.code));
  const few = flagged.length <= DATA.mostNamed && !plot.chart.x.ticks?.length;
  const ringed = plot.points.filter((p) => p.center === own);
  const others = alone ? [] : [...plot.points.filter((p) => p.layer.named.includes(p.center)), ...(few ? flagged : [])];
  for (const { px, py } of ringed)
    plot.root.append(svg("circle", { class: "own", cx: px, cy: py, r: 9, fill: "none", stroke: INK, "stroke-width": 2 }));
  const taken = [];
  for (const { center, px, py } of new Set([...ringed, ...others])) {
    const mine = center === own, words = shortened(mine ? titleOf(center) : labelOf(center), 22);
    const gap = mine ? 12 : 9, width = (mine ? 7.5 : 6.5) * words.length, fits = px + gap + width <= plot.width;
    const left = fits ? px + gap : px - gap - width;
    if (taken.some(([a, b, y]) => Math.abs(y - py) < 13 && left < b && left + width > a)) continue;
    taken.push([left, left + width, py]);
    const style = { class: mine ? "name own" : "name", "text-anchor": fits ? "start" : "end" };
    plot.text(words, fits ? px + gap : px - gap, Math.max(py - 4, 10), style);
  }
}

function describe({ x: across, y: up }, { center, layer, k, code }) {
  const text = (value) => valueText(up, value, 4 - (up.style === "percent" || Math.abs(value) < 1 ? 1 : 0));
  const interval = layer.low && layer.low[k] <= layer.high[k] ? ` (${text(layer.low[k])} to ${text(layer.high[k])})` : "";
  const lines = [titleOf(center), `${up.label}: ${text(layer.y[k])}${interval}`];
  if (!across.ticks) lines.push(`${across.label}: ${valueText(across, layer.x[k], 3)}`);
  if (layer.words[code]) lines.push(layer.words[code]);
  return lines.join("\n");
}

function listen(plot) {
  const root = plot.root, order = [...plot.points].sort((a, b) => a.px - b.px);
  const ring = root.appendChild(svg("circle", { r: 0, fill: "none", stroke: INK, "stroke-width": 2 }));
  let at = -1;
  function choose(k) {
    at = k;
    fill(ring, k < 0 ? { r: 0 } : { r: 8, cx: order[k].px, cy: order[k].py });
    root.style.cursor = k < 0 ? "" : "pointer";
    tip.hidden = true;
    if (k < 0) return;
    const frame = root.getBoundingClientRect(), zoom = frame.width / plot.width;
    showTip(describe(plot.chart, order[k]), frame.left + order[k].px * zoom, frame.top + order[k].py * zoom);
  }
  function point(event) {
    const frame = root.getBoundingClientRect(), zoom = plot.width / frame.width;
    const [x, y] = [(event.clientX - frame.left) * zoom, (event.clientY - frame.top) * zoom];
    let [nearest, least] = [-1, 24];
    order.forEach((p, k) => {
      const distance = Math.hypot(p.px - x, p.py - y);
      if (distance < least) [nearest, least] = [k, distance];
    });
    choose(nearest);
  }
  function open() {
    if (at >= 0 && hasPage(order[at].center)) location.hash = linkTo(order[at].center);
  }
  const label = root.getAttribute("aria-label") + ". Arrow keys name each center, and Enter opens its page.";
  fill(root, { tabindex: 0, role: "application", "aria-label": label });
  root.addEventListener("pointermove", point);
  root.addEventListener("click", (event) => {
    point(event);
    open();
  });
  for (const leaving of ["pointerleave", "blur"]) root.addEventListener(leaving, () => choose(-1));
  root.addEventListener("keydown", (event) => {
    const last = order.length - 1;
    const next = { ArrowRight: Math.min(at + 1, last), ArrowLeft: Math.max(at - 1, 0), Home: 0, End: last, Escape: -1 }[event.key];
    if (event.key === "Enter") open();
    if (next === undefined) return;
    event.preventDefault();
    choose(next);
  });
}
