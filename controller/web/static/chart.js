// Power over time as SVG. Chart libraries need inline styles, which the pages' policy forbids.

import { shape } from "./dom.js";
import { clock, day, site, when } from "./words.js";

const HOUR_MS = 3_600_000, LEFT = 44, TOP = 18, AXIS = 20, PRICE_BAND = 52;

const timed = (items) => items.map((item) => ({ ...item, from: Date.parse(item.start), to: Date.parse(item.end) }));

export function drawTimeline(svg, timeline, caps) {
  const [past, planned, prices] = [timeline.past, timeline.planned, timeline.prices].map(timed);
  const from = Math.min(past[0]?.from ?? Infinity, site.nowMs - HOUR_MS / 2);
  const to = Math.min(Math.max(planned.at(-1)?.to ?? 0, site.nowMs + 2 * HOUR_MS), site.nowMs + 36 * HOUR_MS);
  const limits = limitSteps(timeline.max_kw, caps, from, to);
  const powers = [...past, ...planned].flatMap((each) => [each.total_kw, each.total_kw - each.charging_kw]);
  const plot = new Plot(svg, from, to, prices.length ? PRICE_BAND : 0);
  const y = plot.powerAxis([...powers, ...limits.map((each) => each.kw)]);
  for (const [stretches, kind] of [[past, "past"], [planned, "planned"]]) {
    const other = (each) => each.total_kw - each.charging_kw;
    plot.band(stretches, () => y(0), (each) => y(other(each)), `other ${kind}`);
    plot.band(stretches, (each) => y(other(each)), (each) => y(Math.max(each.total_kw, other(each))), `charge ${kind}`);
    plot.band(stretches, (each) => y(other(each)), (each) => y(Math.min(each.total_kw, other(each))), `give ${kind}`);
  }
  plot.add("path", { class: "limit", d: plot.steps(limits, (each) => y(each.kw)) });
  plot.prices(prices.filter((each) => each.to > from && each.from < to));
  plot.marker(site.nowMs, "now");
}

export function drawPlan(svg, slots, departure) {
  const planned = timed(slots), leaves = departure ? Date.parse(departure) : 0;
  const plot = new Plot(svg, site.nowMs, Math.max(planned.at(-1).to, leaves, site.nowMs + HOUR_MS), 0);
  const y = plot.powerAxis(planned.map((each) => each.power_kw));
  plot.band(planned, () => y(0), (each) => y(Math.max(each.power_kw, 0)), "charge");
  plot.band(planned, () => y(0), (each) => y(Math.min(each.power_kw, 0)), "give");
  if (leaves > site.nowMs) plot.marker(leaves, `you leave ${when(departure)}`);
}

function limitSteps(siteKw, caps, from, to) {
  const ends = caps.map((cap) => Date.parse(cap.until));
  const edges = [from, site.nowMs, ...ends.filter((end) => end > site.nowMs && end < to), to].sort((a, b) => a - b);
  const steps = edges.slice(1).map((end, i) => {
    const holding = caps.filter((_, n) => i > 0 && ends[n] >= end).map((cap) => cap.max_kw);
    return { from: edges[i], to: end, kw: Math.min(siteKw ?? Infinity, ...holding) };
  });
  return steps.filter((step) => step.kw < Infinity);
}

class Plot {
  constructor(svg, from, to, priceHeight) {
    const { width, height } = svg.getBoundingClientRect();
    Object.assign(this, { svg, width, floor: height - AXIS, powerFloor: height - AXIS - priceHeight });
    this.x = (ms) => LEFT + Math.min(Math.max((ms - from) / (to - from), 0), 1) * (width - LEFT - 1);
    svg.replaceChildren();
    this.timeAxis(from, to);
  }

  add(tag, attributes, text) {
    this.svg.append(shape(tag, attributes, text));
  }

  label(y, text) {
    this.add("text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, text);
  }

  timeAxis(from, to) {
    const wantedMin = (to - from) / 60_000 / ((this.width - LEFT) / 62);
    const stepMin = [15, 30, 60, 120, 180, 360, 720].find((step) => step >= wantedMin) ?? 1440;
    const quarterMs = HOUR_MS / 4, everyDays = Math.ceil(wantedMin / 1440);
    let days = 0;
    for (let ms = Math.ceil(from / quarterMs) * quarterMs; ms < Math.min(to, from + 800 * HOUR_MS); ms += quarterMs) {
      const [hour, minute] = clock(ms).split(":").map(Number), x = this.x(ms);
      if ((60 * hour + minute) % stepMin || days++ % everyDays || x > this.width - 16) continue;
      this.add("line", { class: "rule", x1: x, x2: x, y1: TOP, y2: this.floor + 3 });
      this.add("text", { x, y: this.floor + 16, "text-anchor": "middle" }, hour || minute ? clock(ms) : day(ms));
    }
  }

  powerAxis(valuesKw) {
    const low = Math.min(0, ...valuesKw), high = 1.06 * Math.max(1, ...valuesKw);
    const rough = (high - low) / ((this.powerFloor - TOP) / 28), decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((each) => each * decade >= rough);
    const y = (kw) => this.powerFloor - ((kw - low) / (high - low)) * (this.powerFloor - TOP);
    for (let n = Math.ceil(low / step); n * step <= high; n++) {
      this.add("line", { class: "rule", x1: LEFT, x2: this.width, y1: y(n * step), y2: y(n * step) });
      this.label(y(n * step), Number((n * step).toPrecision(6)) + 0);
    }
    this.label(5, "kW");
    return y;
  }

  // A line that breaks where one item does not follow on from the last.
  steps(items, y) {
    const move = (item, i) => (items[i - 1]?.to === item.from ? "V" : `M${this.x(item.from)} `);
    return items.map((item, i) => `${move(item, i)}${y(item)}H${this.x(item.to)}`).join("");
  }

  band(items, base, top, kind) {
    const boxes = items.filter((item) => base(item) !== top(item)).map((item) => {
      const [left, right] = [this.x(item.from), this.x(item.to)].map((x) => x.toFixed(1));
      return `M${left} ${base(item).toFixed(1)}V${top(item).toFixed(1)}H${right}V${base(item).toFixed(1)}z`;
    });
    this.add("path", { class: kind, d: boxes.join(""), "shape-rendering": "crispEdges" });
  }

  prices(steps) {
    if (!steps.length) return;
    const values = steps.map((each) => each.price), low = Math.min(...values), high = Math.max(...values);
    const y = (price) => this.floor - 6 - ((price - low) / (high - low || 1)) * (PRICE_BAND - 26);
    for (const price of new Set([low, high])) this.label(y(price), price.toFixed(Math.abs(price) < 100 ? 2 : 0));
    this.add("path", { class: "price", d: this.steps(steps, (each) => y(each.price)) });
  }

  marker(ms, text) {
    const x = this.x(ms), anchor = x > this.width - 60 ? "end" : "middle";
    this.add("line", { class: "now", x1: x, x2: x, y1: TOP - 4, y2: this.floor });
    this.add("text", { x, y: 9, "text-anchor": anchor }, text);
  }
}
