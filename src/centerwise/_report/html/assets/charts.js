// A chart's frame and its layers.

const RULE = "#8a95a1";
const DASHES = { dashed: "5 3", dotted: "1.5 3" };
const HATCHES = [null, "M0 8L8 0", "M3 4h2", "M0 8L8 0M0 0L8 8", "M0 0L8 8", "M0 4H8"];
let lastId = 0;

function unpacked(layer) {
  const arrays = ["x", "y", "at", "low", "high"].filter((name) => layer[name]).map((name) => [name, numbers(layer[name])]);
  return { ...layer, ...Object.fromEntries(arrays) };
}

// The lists of values that a layer puts on the x axis, and on the y axis.
function reach(layer) {
  const { kind, x, y, at, low = [], high = [] } = layer;
  if (kind === "level") return layer.upright ? [[at], []] : [[], [at]];
  if (kind === "spans") return layer.lying ? [[low, high], [at]] : [[at], [low, high]];
  if (kind === "bars") return [[x.map((v) => v - 0.7 * layer.width), x.map((v) => v + 0.7 * layer.width)], [y, [0]]];
  return [[x], [y ?? [], low, high]];
}

class Plot {
  constructor(figure, chart, layers) {
    this.chart = chart;
    this.points = [];
    this.width = Math.max(figure.clientWidth, 260);
    const reaches = layers.map(reach), tall = layers.some((layer) => layer.kind === "marks") ? 280 : 200;
    const across = rangeOf(chart.x, reaches.flatMap(([x]) => x)), up = rangeOf(chart.y, reaches.flatMap(([, y]) => y));
    const yTicks = ticksOf(chart.y, up, tall / 34).map(([place, text]) => [place, shortened(text, 20)]);
    const left = Math.max(52, 28 + 7 * Math.max(0, ...yTicks.map(([, text]) => text.length))), right = this.width - 12;
    const xTicks = ticksOf(chart.x, across, Math.max(3, (right - left) / 70));
    const longest = Math.max(0, ...xTicks.map(([, text]) => text.length));
    const upright = Boolean(chart.x.ticks) && xTicks.length * (7 * longest + 4) > right - left;
    const top = 10, bottom = top + tall;
    const height = bottom + (upright ? 32 + 6.5 * Math.min(longest, 12) : xTicks.length ? 42 : 26);
    this.box = { left, right, top, bottom };
    this.x = scale(chart.x, across, left, right);
    this.y = scale(chart.y, up, bottom, top);
    const label = `${chart.title}: ${chart.y.label} by ${chart.x.label}`;
    this.root = svg("svg", { viewBox: `0 0 ${this.width} ${height}`, role: "img", "aria-label": label });
    for (const [place, text] of yTicks) {
      this.path(`M${left} ${this.y(place)}H${right}`, { stroke: "#e8ebee" });
      this.text(text, left - 6, this.y(place) + 4, { "text-anchor": "end" });
    }
    for (const [place, text] of xTicks) this.tick(this.x(place), text, upright);
    this.path(`M${left} ${bottom}H${right}`, { stroke: RULE });
    this.text(chart.x.label, (left + right) / 2, height - 6, fitted(chart.x.label, right - left + 20));
    this.text(chart.y.label, -height / 2, 12, { transform: "rotate(-90)", ...fitted(chart.y.label, height) });
    const clip = `clip-${++lastId}`, frame = svg("rect", { x: left, y: top - 1, width: right - left, height: tall + 2 });
    this.clipped = { "clip-path": `url(#${clip})` };
    this.behind = svg("g");
    this.root.append(svg("clipPath", { id: clip }, frame), this.behind);
    this.key = html("div", { class: "legend" });
  }

  tick(x, text, upright) {
    const { bottom } = this.box;
    this.path(`M${x} ${bottom}v4`, { stroke: RULE });
    if (upright) this.text(shortened(text, 12), -bottom - 7, x + 4, { transform: "rotate(-90)", "text-anchor": "end", "font-size": 10 });
    else this.text(text, Math.min(x, this.width - 3.6 * text.length), bottom + 17);
  }

  path(d, style) {
    this.root.append(svg("path", { d, fill: "none", ...style }));
  }

  text(words, x, y, style = {}) {
    this.root.append(svg("text", { x, y, "text-anchor": "middle", ...style }, words));
  }

  // `sign` is a character, or the name of a style of swatch.
  legend(sign, colour, words) {
    if (!words) return;
    const swatch = sign.length > 1, style = { class: swatch ? `swatch ${sign}` : undefined, style: `color:${colour}`, "aria-hidden": "true" };
    this.key.append(html("span", {}, html("span", style, !swatch && sign + " "), words));
  }

  // Each run of points between gaps, in pixels.
  runs(xs, ys, steps, present = (k) => !Number.isNaN(ys[k])) {
    const runs = [[]];
    xs.forEach((x, k) => {
      const run = runs.at(-1);
      if (!known(x) || !present(k)) return runs.push([]);
      if (steps && run.length) run.push([this.x.free(x), run.at(-1)[1]]);
      run.push([this.x.free(x), this.y.free(ys[k])]);
    });
    return runs.filter((run) => run.length);
  }
}

const fitted = (text, room) => ({ "font-size": Math.min(12, Math.max(8, room / (0.56 * text.length))) });
const through = (points) => "M" + points.join(" ");

const LAYERS = {
  marks: drawMarks,
  line(plot, { x, y, steps, style, width, colour, label }) {
    const runs = plot.runs(x, y, steps);
    const pieces = style === "ticks" ? runs.flat().map(([px, py]) => `M${px - 2} ${py}h4`) : runs.map(through);
    const stroke = { stroke: colour, "stroke-width": 1.1 * width, "stroke-dasharray": DASHES[style], "stroke-linejoin": "round" };
    plot.path(pieces.join(""), { ...stroke, ...plot.clipped });
    plot.legend(style, colour, label);
  },
  band(plot, { x, low, high, steps, hatch, colour, label }) {
    const present = (k) => !Number.isNaN(low[k]) && !Number.isNaN(high[k]), upper = plot.runs(x, high, steps, present);
    const d = plot.runs(x, low, steps, present).map((run, k) => through([...run, ...upper[k].reverse()]) + "z").join("");
    plot.path(d, { fill: colour, ...plot.clipped });
    if (HATCHES[hatch % HATCHES.length]) {
      const id = `hatch-${++lastId}`, lines = svg("path", { d: HATCHES[hatch % HATCHES.length], stroke: "#fff" });
      plot.root.append(svg("pattern", { id, width: 8, height: 8, patternUnits: "userSpaceOnUse" }, lines));
      plot.path(d, { fill: `url(#${id})`, ...plot.clipped });
    }
    plot.legend("area", colour, label);
  },
  bars(plot, { x, y, width, colour, label }) {
    const bar = (at, k) => (known(at) && known(y[k]) ? `M${plot.x(at - width / 2)} ${plot.y(0)}V${plot.y(y[k])}H${plot.x(at + width / 2)}V${plot.y(0)}z` : "");
    plot.path(x.map(bar).join(""), { fill: colour });
    plot.legend("area", colour, label);
  },
  spans(plot, { at, low, high, lying, width, colour, label }) {
    const stroke = (place, k) => {
      if ([place, low[k], high[k]].some(Number.isNaN)) return "";
      return lying ? `M${plot.x(low[k])} ${plot.y(place)}H${plot.x(high[k])}` : `M${plot.x(place)} ${plot.y(low[k])}V${plot.y(high[k])}`;
    };
    plot.path(at.map(stroke).join(""), { stroke: colour, "stroke-width": 1.1 * width });
    plot.legend(lying ? "solid" : "│", colour, label);
  },
  dots(plot, { x, y, shape, faint, colour, label }) {
    const r = faint ? 1.2 : markSize(x.length).r;
    const dot = (at, k) => (known(at) && known(y[k]) ? markPath(shape, plot.x(at), plot.y(y[k]), r) : "");
    plot.path(x.map(dot).join(""), { fill: colour, opacity: faint ? 0.3 : 1 });
    plot.legend(FLAGS[shape].sign, colour, label);
  },
  level(plot, { at: [at], upright, dashed, colour, label }) {
    const { left, right, top, bottom } = plot.box;
    if (!(upright ? plot.x : plot.y).holds(at)) return;
    const d = upright ? `M${plot.x(at)} ${top}V${bottom}` : `M${left} ${plot.y(at)}H${right}`;
    plot.path(d, { stroke: colour, "stroke-dasharray": dashed ? DASHES.dashed : undefined });
    plot.legend(dashed ? "dashed" : "solid", colour, label);
  },
  caption(plot, { x: [x], text }) {
    plot.text(shortened(text, 40), plot.x(x) + 3, plot.box.top + 10, { class: "name own", "text-anchor": "start" });
  },
};

// `center` is given on that center's page.
function drawChart(figure, chart, center) {
  const layers = chart.layers.map(unpacked), plot = new Plot(figure, chart, layers);
  for (const layer of layers) LAYERS[layer.kind](plot, layer);
  const beyond = plot.points.filter(({ layer, k }) => !plot.y.holds(layer.y[k]) || !plot.x.holds(layer.x[k])).length;
  if (beyond) plot.key.append(html("span", {}, `${count(beyond)} beyond the scale, drawn at its edge`));
  if (plot.points.length) {
    nameMarks(plot, center ?? chart.own ?? DATA.own, center !== undefined);
    listen(plot);
  }
  figure.replaceChildren(html("figcaption", {}, chart.title), plot.root, plot.key);
  if (chart.remark) figure.append(html("p", { class: "aside" }, chart.remark));
}
