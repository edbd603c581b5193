"use strict";
// Drawing. Users' text only ever enters the page as text nodes and attribute values.

const DATA = JSON.parse(document.getElementById("data").textContent);
const INK = "#1d2630";
const FLAGS = {
  n: { word: "not assessed", sign: "×", colour: "#b0b7bf", tint: "#dfe4e9" },
  e: { word: "as expected", sign: "●", colour: "#6b7785", tint: "#c9d0d7" },
  b: { word: "better", sign: "■", colour: "#0072b2", tint: "#99c7e0" },
  w: { word: "worse", sign: "▲", colour: "#d55e00", tint: "#eebf99" },
};
const ROWS = DATA.centers.map((_, j) => j);
const known = (x) => x !== null && x !== undefined && Number.isFinite(x);
const linkTo = (j) => "#center=" + encodeURIComponent(DATA.centers[j]);
const titleOf = (j) => (/^\d+$/.test(DATA.centers[j]) ? "Center " : "") + DATA.centers[j];
const count = (x) => x.toLocaleString("en-US", { signDisplay: "negative" });

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value !== undefined) node.setAttribute(name, value);
  node.append(...children.flat(3).filter((child) => child !== null && child !== false && child !== undefined));
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function quantile(sorted, share) {
  return sorted[Math.round(share * (sorted.length - 1))];
}
const sortedValues = (values) => values.filter(known).sort((a, b) => a - b);

// With many centers, a few wild values must not flatten the rest.
function extent(values, trim = 0) {
  const sorted = sortedValues(values);
  return sorted.length ? [quantile(sorted, trim), quantile(sorted, 1 - trim)] : [0, 1];
}

function ticksBetween(low, high, most) {
  const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((k) => k * power >= rough) * power, ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(+(k * step).toPrecision(12));
  return ticks;
}

function dateTicks(low, high, most) {
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 1200].find((k) => (high - low) / 30.4 / k <= most) ?? 12000;
  const ticks = [];
  for (let k = Math.floor(low / 30.44 / months) * months; Date.UTC(1970, k) / 864e5 <= high; k += months)
    if (Date.UTC(1970, k) / 864e5 >= low) ticks.push(Date.UTC(1970, k) / 864e5);
  return { ticks, text: (day) => new Date(day * 864e5).toISOString().slice(0, months < 12 ? 7 : 4) };
}

function scale({ range: [low, high], log, dated, text, bare, tight }, from, to) {
  const transform = log ? Math.log : (x) => x, most = Math.max(3, Math.abs(to - from) / (from > to ? 34 : 70));
  let [a, b] = [transform(low), transform(high)];
  const margin = b > a ? (tight ? 0 : 0.04) * (b - a) : Math.abs(a) * 0.1 || 1;
  [a, b] = [a - margin, b + margin];
  const place = (x) => +(from + (to - from) * Math.min(1, Math.max(0, (transform(x) - a) / (b - a)))).toFixed(1);
  place.holds = (x) => transform(x) >= a && transform(x) <= b;
  place.text = text ?? count;
  if (dated) return Object.assign(place, dateTicks(a, b, most));
  place.ticks = bare ? [] : ticksBetween(a, b, most);
  if (log) {
    const steps = (b - a) / Math.LN10 * 3 > most + 2 ? [1] : [1, 2, 5], powers = [];
    for (let k = Math.floor(a / Math.LN10); k <= b / Math.LN10; k++) powers.push(...steps.map((m) => m * 10 ** k));
    place.ticks = powers.filter(place.holds);
  }
  return place;
}

const tip = document.getElementById("tip");
function showTip(text, x, y) {
  tip.textContent = text;
  tip.hidden = false;
  tip.style.left = Math.max(4, Math.min(x + 14, document.documentElement.clientWidth - tip.offsetWidth - 4)) + "px";
  tip.style.top = Math.max(4, y - tip.offsetHeight - 10) + "px";
}
addEventListener("scroll", () => document.activeElement.matches("svg") || (tip.hidden = true), { passive: true });

function markPath(flag, x, y, r) {
  if (flag === "w") return `M${x} ${y - 1.4 * r}l${1.3 * r} ${2.3 * r}h${-2.6 * r}z`;
  if (flag === "b") return `M${x - r} ${y - r}h${2 * r}v${2 * r}h${-2 * r}z`;
  if (flag === "n") return `M${x - 0.7 * r} ${y - 0.7 * r}l${1.4 * r} ${1.4 * r}m0 ${-1.4 * r}l${-1.4 * r} ${1.4 * r}`;
  return `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
}

class Plot {
  constructor(figure, across, up, height = 300) {
    figure.querySelectorAll("svg, .legend").forEach((old) => old.remove());
    this.figure = figure;
    this.width = Math.max(figure.clientWidth, 260);
    this.box = { left: up.range[1] >= 1e4 ? 76 : 56, right: this.width - 10, top: 10, bottom: height - (across.bare ? 26 : 42) };
    const { left, right, top, bottom } = this.box;
    this.x = scale(across, left, right);
    this.y = scale(up, bottom, top);
    const label = `${figure.querySelector("figcaption").textContent}: ${up.label} by ${across.label}`;
    this.root = svg("svg", { viewBox: `0 0 ${this.width} ${height}`, role: "img", "aria-label": label });
    for (const tick of this.y.ticks) {
      this.path(`M${left} ${this.y(tick)}H${right}`, { stroke: "#e8ebee" });
      this.text(this.y.text(tick), left - 6, this.y(tick) + 4, { "text-anchor": "end" });
    }
    for (const tick of this.x.ticks) {
      this.path(`M${this.x(tick)} ${bottom}v4`, { stroke: "#8a95a1" });
      if (this.x(tick) < this.width - 14) this.text(this.x.text(tick), this.x(tick), bottom + 17);
    }
    this.path(`M${left} ${bottom}H${right}`, { stroke: "#8a95a1" });
    this.text(across.label, (left + right) / 2, height - 6);
    this.text(up.label, -(top + bottom) / 2, 12, { transform: "rotate(-90)" });
    this.key = html("div", { class: "legend" });
    figure.append(this.root, this.key);
  }

  path(d, style) {
    return this.root.appendChild(svg("path", { d, fill: "none", ...style }));
  }

  text(words, x, y, style = {}) {
    this.root.append(svg("text", { x, y, "text-anchor": "middle", ...style }, words));
  }

  legend(sign, colour, words) {
    this.key.append(html("span", {}, html("span", { style: `color:${colour}`, "aria-hidden": "true" }, sign), " ", words));
  }

  level(y, style = {}) {
    if (this.y.holds(y)) this.path(`M${this.box.left} ${this.y(y)}H${this.box.right}`, { stroke: INK, ...style });
  }

  outline(xs, ys) {
    let move = "M", d = "";
    xs.forEach((x, k) => {
      const drawn = known(ys[k]) && this.x.holds(x) && this.y.holds(ys[k]);
      if (drawn) d += `${move}${this.x(x)} ${this.y(ys[k])}`;
      move = drawn ? "L" : "M";
    });
    return d;
  }

  line(xs, ys, style) {
    this.path(this.outline(xs, ys), { stroke: INK, "stroke-linejoin": "round", ...style });
  }

  // One path for each flag: thousands of separate elements would make the page slow.
  centers(points, describe, words = {}) {
    const r = points.length > 1500 ? 1.7 : points.length > 150 ? 2.6 : 4;
    for (const point of points) [point.px, point.py] = [this.x(point.x), this.y(point.y)];
    for (const [flag, { colour, tint, sign, word }] of Object.entries(FLAGS)) {
      const own = points.filter((point) => point.flag === flag);
      const bars = own.filter((p) => known(p.lower)).map((p) => `M${p.px} ${this.y(p.lower)}V${this.y(p.upper)}`);
      this.path(bars.join(""), { stroke: tint, "stroke-width": r < 2 ? 0.4 : r < 4 ? 0.8 : 2 });
      const style = flag === "n" ? { stroke: colour } : { fill: colour, opacity: flag === "e" && r < 4 ? 0.65 : 1 };
      this.path(own.map((p) => markPath(flag, p.px, p.py, r)).join(""), style);
      if (own.length && words[flag] !== null) this.legend(sign, colour, `${words[flag] ?? word} (${count(own.length)})`);
    }
    const beyond = points.filter((p) => !this.y.holds(p.y)).length;
    if (beyond) this.legend("", INK, `${count(beyond)} beyond the scale, drawn at its edge`);
    const flagged = points.filter((p) => "wb".includes(p.flag)), own = points.filter((p) => DATA.centers[p.j] === DATA.only);
    for (const p of own) this.root.append(svg("circle", { cx: p.px, cy: p.py, r: 9, fill: "none", stroke: INK }));
    this.name([...own, ...(flagged.length <= 10 ? flagged : [])]);
    this.listen(points, describe);
  }

  name(points) {
    const taken = [];
    for (const { j, px, py } of points) {
      const words = DATA.centers[j].length > 22 ? DATA.centers[j].slice(0, 21) + "…" : DATA.centers[j];
      const width = 6.5 * words.length, left = px + 9 + width > this.width ? px - 9 - width : px + 9;
      if (taken.some(([a, b, y]) => Math.abs(y - py) < 13 && left < b && left + width > a)) continue;
      taken.push([left, left + width, py]);
      this.text(words, left > px ? left : px - 9, Math.max(py - 4, 10), { class: "name", "text-anchor": left > px ? "start" : "end" });
    }
  }

  listen(points, describe) {
    const root = this.root, order = [...points].sort((a, b) => a.px - b.px);
    const ring = root.appendChild(svg("circle", { r: 0, fill: "none", stroke: INK, "stroke-width": 2 }));
    let at = -1;
    const choose = (k) => {
      at = k;
      fill(ring, k < 0 ? { r: 0 } : { r: 8, cx: order[k].px, cy: order[k].py }, []);
      root.style.cursor = k < 0 ? "" : "pointer";
      tip.hidden = true;
      if (k < 0) return;
      const frame = root.getBoundingClientRect(), zoom = frame.width / this.width, { j, px, py } = order[k];
      showTip(`${titleOf(j)}\n${describe(j)}`, frame.left + px * zoom, frame.top + py * zoom);
    };
    const point = (event) => {
      const frame = root.getBoundingClientRect(), zoom = this.width / frame.width;
      const [x, y] = [(event.clientX - frame.left) * zoom, (event.clientY - frame.top) * zoom];
      let [nearest, least] = [-1, 24];
      order.forEach((p, k) => {
        const distance = Math.hypot(p.px - x, p.py - y);
        if (distance < least) [nearest, least] = [k, distance];
      });
      choose(nearest);
    };
    const open = () => at >= 0 && (location.hash = linkTo(order[at].j));
    const label = root.getAttribute("aria-label") + ". Arrow keys name each center, and Enter opens its page.";
    fill(root, { tabindex: 0, role: "application", "aria-label": label }, []);
    root.addEventListener("pointermove", point);
    root.addEventListener("click", (event) => (point(event), open()));
    for (const leaving of ["pointerleave", "blur"]) root.addEventListener(leaving, () => choose(-1));
    root.addEventListener("keydown", (event) => {
      const last = order.length - 1;
      const next = { ArrowRight: Math.min(at + 1, last), ArrowLeft: Math.max(at - 1, 0), Home: 0, End: last, Escape: -1 }[event.key];
      if (event.key === "Enter") open();
      if (next === undefined || !order.length) return;
      event.preventDefault();
      choose(next);
    });
  }
}

function estimateText(view, x) {
  if (!known(x)) return "–";
  if (view.key === "excess_incidence") return (x < 0 ? "−" : "+") + Math.abs(x).toFixed(1);
  return x.toFixed(view.key === "rmst" ? 3 : 2);
}

function intervalText(view, j) {
  const range = known(view.lower[j]) ? ` (${estimateText(view, view.lower[j])} to ${estimateText(view, view.upper[j])})` : "";
  return estimateText(view, view.estimate[j]) + range;
}

function amountText(view, j) {
  const amount = view.amount[j], size = Math.abs(amount);
  if (!known(amount)) return "";
  return view.phrases[amount < 0 ? 1 : 0].replace("#", size >= 10 ? count(Math.round(size)) : size.toFixed(size >= 0.1 ? 1 : 2));
}
