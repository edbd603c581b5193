// From values to pixels, and an axis's ticks.

const DAY = 864e5;

function ticksBetween(low, high, most, whole) {
  const rough = Math.max((high - low) / most, whole ? 1 : 0), power = 10 ** Math.floor(Math.log10(rough));
  const step = ([1, 2, 5].find((k) => k * power >= rough) ?? 10) * power, ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high && ticks.length < 50; k++) ticks.push(+(k * step).toPrecision(12));
  return ticks;
}

function logTicks(low, high, most) {
  if (high < 4 * low) return ticksBetween(low, high, most);
  const [first, last] = [Math.log10(low), Math.log10(high)], ticks = [];
  const multiples = 3 * (last - first) > most + 2 ? [1] : [1, 2, 5];
  for (let k = Math.floor(first); k <= last; k++) ticks.push(...multiples.map((m) => m * 10 ** k));
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function dateTicks(low, high, most) {
  const text = (day, length) => new Date(day * DAY).toISOString().slice(0, length);
  if (high - low < 70) return ticksBetween(low, high, most / 1.5, true).map((day) => [day, text(day, 10)]);
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 1200].find((k) => (high - low) / 30.4 / k <= most) ?? 12000, ticks = [];
  for (let k = Math.floor(low / 30.44 / months) * months; Date.UTC(1970, k) / DAY <= high; k += months) {
    const day = Date.UTC(1970, k) / DAY;
    if (day >= low) ticks.push([day, text(day, months < 12 ? 7 : 4)]);
  }
  return ticks;
}

function valueText(axis, x, digits) {
  if (!known(x)) return x > 0 ? "∞" : "−∞";
  if (axis.dated) return new Date(x * DAY).toISOString().slice(0, 10);
  if (axis.style === "whole") return String(Math.round(x));
  const shown = { percent: 100 * x, unsigned: Math.abs(x) }[axis.style] ?? x;
  const options = Math.abs(shown) >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (shown + 0).toLocaleString("en-US", options).replace("-", "−") + (axis.style === "percent" ? "%" : "");
}

// The axis's own range, or else all the values with a margin. A share or count that starts at 0 gets none there.
function rangeOf(axis, lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists)
    for (const x of list) {
      if (!known(x) || (axis.log && x <= 0)) continue;
      if (x < low) low = x;
      if (x > high) high = x;
    }
  if (low > high) [low, high] = [1, 1];
  const [from, to] = axis.range ?? [];
  if (from < to && (!axis.log || from > 0)) return axis.range;
  if (axis.log) {
    const factor = high > low ? (high / low) ** 0.04 : 2;
    return [low / factor, high * factor];
  }
  const margin = 0.04 * (high - low) || 0.1 * Math.abs(low) || 1;
  return [low === 0 && axis.ticks === undefined ? 0 : low - margin, high + margin];
}

function ticksOf(axis, [low, high], most) {
  if (axis.ticks) return axis.ticks.filter(([place]) => place >= low && place <= high);
  if (axis.dated) return dateTicks(low, high, most);
  const places = axis.log ? logTicks(low, high, most) : ticksBetween(low, high, most, axis.style === "whole");
  return places.map((place) => [place, valueText(axis, place, 8)]);
}

// `free` may run past the ends, so that a clipped line keeps its slope. The scale itself stops at them.
function scale(axis, [low, high], from, to) {
  const transform = axis.log ? (x) => Math.log(Math.max(x, 0)) : (x) => x;
  const [a, b] = [transform(low), transform(high)];
  const within = (x, least, most) => {
    const share = Math.min(most, Math.max(least, (transform(x) - a) / (b - a)));
    return Math.round(10 * (from + (to - from) * share)) / 10;
  };
  const place = (x) => within(x, 0, 1);
  place.free = (x) => within(x, -20, 20);
  place.holds = (x) => x >= low && x <= high;
  return place;
}
