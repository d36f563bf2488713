// The list of connectors, a page at a time, and what an operator can do to each.

import { call } from "./api.js";
import { copy, fillBar, find, list, show, write } from "./dom.js";
import { changes, fill } from "./need.js";
import { ACTIVITIES, MODES, figure, progress, share, when } from "./words.js";

const PAGE = 50;
let offset = 0, listed = [], links = [], act;

// `perform` runs an action, shows its failure, and refreshes the page.
export function setUpChargers(perform) {
  act = perform;
  const turnTo = (first) => act(() => (offset = first));
  find("#activity").append(...Object.entries(ACTIVITIES).map(([value, text]) => new Option(text, value)));
  find("#need").mode.append(...Object.entries(MODES).map(([value, text]) => new Option(text, value)));
  find("#search").oninput = find("#activity").onchange = () => turnTo(0);
  find("#previous").onclick = () => turnTo(Math.max(offset - PAGE, 0));
  find("#next").onclick = () => turnTo(offset + PAGE);
  find("#all-labels").onclick = () => act(() => openLabels(listed.map((each) => each.charger)));
  find("#print").onclick = () => print();
}

export async function fetchChargers(withBackends) {
  const query = new URLSearchParams({ search: find("#search").value.trim(), limit: PAGE, offset });
  if (find("#activity").value) query.set("activity", find("#activity").value);
  const page = await call("GET", `connectors?${query}`);
  if (!page.connectors.length && offset) {
    offset = 0;
    return fetchChargers(withBackends);
  }
  const names = new URLSearchParams([...new Set(page.connectors.map((each) => each.charger))].map((name) => ["charger", name]));
  links = withBackends && page.connectors.length ? await call("GET", `backends?${names}`) : [];
  return page;
}

export function drawChargers({ total, connectors }) {
  listed = connectors;
  list(find("#connectors"), "connector", listed, (each) => `${each.connector} ${each.charger}`, drawConnector);
  write(document, { "#shown": total ? `${offset + 1} to ${offset + listed.length} of ${figure(total, 0)}` : "None" });
  show(document, { "#pager": total > PAGE || !total, "#previous": offset, "#next": offset + PAGE < total });
}

function drawConnector(node, { charger, connector, bus, activity, car }) {
  const name = connector > 1 ? `${charger} #${connector}` : charger;
  const own = links.filter((link) => link.charger === charger);
  node.dataset.activity = activity;
  find(".backend", node).classList.toggle("over", own.some((link) => link.problem || link.set_aside));
  find(".backend", node).title = own.map((link) => `${link.id} at ${link.host}${link.problem ? `: ${link.problem}` : ""}`).join("\n");
  write(node, {
    ".id": name,
    ".where": bus,
    ".backend": own.map(linkText).join(" · "),
    ".pill": ACTIVITIES[activity],
    ".energy": car ? progress(car) : "",
    ".reason": car?.reason ?? "",
    ".short": car?.short_kwh ? `${figure(car.short_kwh)} kWh short ` : "",
    ".times": car ? details(car) : "",
  });
  show(node, { ".bar": car && activity !== "plugged_in", ".boost": car, ".pause": car, ".edit": car });
  find(".code", node).onclick = () => act(() => openLabels([charger]));
  if (!car) return;
  fillBar(find(".bar", node), share(car));
  for (const [selector, key] of [[".boost", "boost"], [".pause", "paused"]]) {
    const change = car[key] ? { [key]: false } : { boost: false, paused: false, [key]: true };
    find(selector, node).setAttribute("aria-pressed", car[key]);
    find(selector, node).onclick = () => act(() => call("PATCH", `sessions/${car.session}`, change));
  }
  find(".edit", node).onclick = () => openNeed(name, car);
}

function linkText({ retired, state, backlog, set_aside }) {
  const waiting = [backlog && `${figure(backlog, 0)} to deliver`, set_aside && `${figure(set_aside, 0)} refused`];
  return [`${retired ? "former " : ""}back end ${state}`, ...waiting].filter(Boolean).join(", ");
}

function details(car) {
  return [
    (car.power_kw || car.limit_a) && `${figure(car.power_kw)} kW, limit ${figure(car.limit_a)} A`,
    car.finish && `full ${when(car.finish)}`,
    car.departure && `leaves ${when(car.departure)}`,
    car.mode && MODES[car.mode].toLowerCase(),
  ].filter(Boolean).join(" · ");
}

function openNeed(name, car) {
  const dialog = find("#need-dialog"), form = find("#need");
  write(dialog, { h2: name, ".notice": "" });
  fill(form, car, true);
  form.onsubmit = (event) => {
    event.preventDefault();
    const saving = call("PATCH", `sessions/${car.session}`, changes(form));
    act(() => saving.then(() => dialog.close(), (error) => write(dialog, { ".notice": error.message })));
  };
  dialog.showModal();
}

async function openLabels(chargers) {
  const dialog = find("#labels-dialog"), sheet = find("#labels");
  const labels = [...new Set(chargers)].map((charger) => [charger, copy("label")]);
  sheet.replaceChildren(...labels.map(([, label]) => label));
  dialog.showModal();
  find("#print").disabled = true;
  for (const [charger, label] of labels) {
    if (!dialog.open || !label.isConnected) return;
    await drawLabel(label, charger, "GET");
  }
  find("#print").disabled = false;
}

async function drawLabel(label, charger, method) {
  const link = await call(method, `link?${new URLSearchParams({ charger })}`);
  write(label, { b: charger, a: link.url });
  find("img", label).src = link.qr;
  find("a", label).href = link.url;
  show(document, { "#labels-hint": /^(localhost|127\.[\d.]+|\[::1\])$/.test(new URL(link.url).hostname) });
  find("button", label).onclick = () => {
    if (confirm("The printed code will stop working. Replace it?")) act(() => drawLabel(label, charger, "POST"));
  };
}
