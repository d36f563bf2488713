// The feeder as a tree. A line of buses runs straight down, and only branches are indented.

import { fillBar, find, list, shape, show, write } from "./dom.js";
import { figure } from "./words.js";

const AT_FIRST = 25, DEEPEST = 6, INDENT = 14, NEAR = 0.9, NEAR_VOLTAGE = 0.01;
let showAll = false;

export function drawFeeder(buses) {
  const rows = arranged(buses), cut = !showAll && rows.length > AT_FIRST;
  list(find("#buses"), "bus", cut ? rows.slice(0, AT_FIRST) : rows, (row) => row.bus.id, drawBus);
  write(document, { "#all-buses": `Show all ${rows.length} buses` });
  show(document, { "#all-buses": cut });
  find("#all-buses").onclick = () => {
    showAll = true;
    drawFeeder(buses);
  };
}

// Depth first. Each row gets its depth, and the depths at which a line passes it on the way down.
function arranged(buses) {
  const children = new Map(buses.map((bus) => [bus.id, []])), rows = [];
  for (const bus of buses) children.get(bus.parent)?.push(bus);
  const stack = [{ bus: buses[0], depth: 0, joins: null, passing: [] }];
  while (stack.length) {
    const row = stack.pop(), below = children.get(row.bus.id);
    rows.push({ ...row, continues: below.length > 0 });
    const depth = Math.min(row.depth + (below.length > 1), DEEPEST);
    for (const [i, bus] of [...below].reverse().entries()) {
      stack.push({ bus, depth, joins: row.depth, passing: i ? [...row.passing, row.depth] : row.passing });
    }
  }
  return rows;
}

function drawBus(node, { bus, depth, joins, passing, continues }) {
  const x = (level) => level * INDENT + 6, y = 16;
  const line = (from, to, y1, y2) => shape("line", { x1: x(from), x2: x(to), y1, y2 });
  find(".branch", node).replaceChildren(
    ...passing.map((level) => line(level, level, 0, "100%")),
    ...(joins === null ? [] : [line(joins, joins, 0, y + 1), line(joins, depth, y, y)]),
    ...(continues ? [line(depth, depth, y, "100%")] : []),
    shape("circle", { cx: x(depth), cy: y, r: 4 }),
  );
  node.style.setProperty("--depth", depth);
  node.classList.toggle("measured", bus.measured);
  write(node, { b: bus.id, ".power": `${against(bus.power_kw, bus.max_kw)} kW` });
  find(".power", node).className = `power ${level(bus.power_kw, bus.max_kw)}`;
  list(find(".phases", node), "phase", [0, 1, 2], String, (cell, p) => drawPhase(cell, bus, p));
}

function drawPhase(node, bus, p) {
  const amperes = bus.current_a[p], volts = bus.voltage_v[p], bar = find(".bar", node);
  write(node, {
    ".name": `L${p + 1}`,
    ".amperes": amperes === null ? "–" : `${against(amperes, bus.max_a, 0)} A`,
    ".volts": volts === null ? "" : `${figure(volts, 0)} V`,
  });
  bar.hidden = amperes === null || bus.max_a === null;
  bar.className = `bar ${level(amperes, bus.max_a)}`;
  fillBar(bar, Math.abs(amperes) / bus.max_a);
  const room = Math.min(volts - bus.v_min_v, bus.v_max_v - volts) / bus.v_min_v;
  find(".volts", node).className = `volts ${room < 0 ? "over" : room < NEAR_VOLTAGE ? "near" : ""}`;
}

const against = (value, limit, digits) => figure(value, digits) + (limit === null ? "" : ` / ${Number(limit.toFixed(1))}`);

function level(value, limit) {
  if (limit === null) return "";
  return Math.abs(value) > limit ? "over" : Math.abs(value) > NEAR * limit ? "near" : "";
}
