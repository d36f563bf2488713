import { call, credentials, poll, request } from "./api.js";
import { drawChargers, fetchChargers, setUpChargers } from "./chargers.js";
import { drawTimeline } from "./chart.js";
import { find, list, show, write } from "./dom.js";
import { drawFeeder } from "./feeder.js";
import { MODES, figure, setClock, site, today, when } from "./words.js";

const TOKEN_KEY = `feederwise ${location.pathname}`;
const TIMELINE_LIFE_MS = 10_000; // on the site's clock
let timeline, timelineMs, caps = [];

credentials.token = sessionStorage.getItem(TOKEN_KEY);
setUpChargers(act);
setUpControls();
const refresh = poll(update, 1000);

async function update() {
  try {
    const summary = await call("GET", "site");
    setClock(summary);
    const outdated = !(Math.abs(site.nowMs - timelineMs) < TIMELINE_LIFE_MS);
    if (outdated) timelineMs = site.nowMs;
    const wanted = [call("GET", "site/feeder"), fetchChargers(summary.backends.links), outdated || !timeline ? call("GET", "site/timeline") : timeline];
    const [buses, chargers, line] = await Promise.all(wanted);
    [timeline, caps] = [line, summary.caps];
    show(document, { main: true, "#tools": true, "#sign-in": false, "#sign-out": credentials.token });
    drawSummary(summary, buses);
    drawFeeder(buses);
    drawChargers(chargers);
    drawTimeline(find("#timeline"), timeline, caps);
    write(document, { "#lost": "" });
  } catch (error) {
    const locked = error.status === 401;
    if (locked) show(document, { main: false, "#tools": false, "#sign-in": true });
    write(document, { "#lost": !locked ? `${error.message}.` : credentials.token ? "That is not the token." : "" });
  }
  find("main").classList.toggle("stale", find("#lost").textContent !== "");
}

async function act(action) {
  write(document, { "#problem": "" });
  try {
    await action();
  } catch (error) {
    write(document, { "#problem": error.message });
    find("#problem").scrollIntoView({ block: "nearest" });
  }
  timelineMs = undefined;
  refresh();
}

function setUpControls() {
  const onSubmit = (form, action) => form.addEventListener("submit", (event) => {
    event.preventDefault();
    act(() => action(form));
  });
  onSubmit(find("#sign-in"), (form) => {
    sessionStorage.setItem(TOKEN_KEY, (credentials.token = form.token.value));
    form.reset();
  });
  onSubmit(find("#cap-form"), (form) =>
    call("PUT", "site/cap", { max_kw: form.max_kw.valueAsNumber, for_s: Number(form.for_s.value) }));
  find("#sign-out").onclick = () => {
    sessionStorage.removeItem(TOKEN_KEY);
    location.reload();
  };
  find("#mode").append(...Object.entries(MODES).map(([value, text]) => new Option(text, value)));
  find("#mode").onchange = ({ target }) => act(() => {
    delete target.dataset.shown;
    return call("PUT", "site/mode", { mode: target.value });
  });
  find("#reload").onclick = ({ target }) => act(async () => {
    target.textContent = "Reloading";
    await call("POST", "site/reload").finally(() => (target.textContent = "Reload site file"));
    target.textContent = "Reloaded";
    setTimeout(() => (target.textContent = "Reload site file"), 2000);
  });
  find("#export").onclick = () => act(async () => {
    const href = URL.createObjectURL(await (await request("GET", "sessions.csv")).blob());
    Object.assign(document.createElement("a"), { href, download: "sessions.csv" }).click();
    URL.revokeObjectURL(href);
  });
  addEventListener("resize", () => timeline && drawTimeline(find("#timeline"), timeline, caps));
}

function drawSummary(summary, buses) {
  document.title = `${summary.name} · Feederwise`;
  write(document, { "#name": summary.name, "#clock": today() });
  const mode = find("#mode");
  // Only on a change, which would otherwise move the choice in a list that is open.
  if (mode.dataset.shown !== summary.mode) mode.value = mode.dataset.shown = summary.mode;
  drawFigures(summary, buses);

  const more = summary.alert_count - summary.alerts.length;
  const alerts = [...summary.alerts.map((alert) => alert.message), ...(more ? [`and ${figure(more, 0)} more`] : [])];
  show(document, { "#alerts": alerts.length, "#caps": caps.length });
  list(find("#alerts ul"), "line", alerts, (_, i) => i, (node, text) => (node.textContent = text));
  list(find("#caps"), "cap", caps, (cap) => cap.source, (node, cap) => {
    const ours = cap.source === "operator";
    write(node, { ".pill": `${figure(cap.max_kw)} kW until ${when(cap.until)}`, ".soft": ours ? "" : "set over MQTT" });
    show(node, { button: ours });
    find("button", node).onclick = () => act(() => call("DELETE", "site/cap"));
  });
}

function drawFigures(summary, buses) {
  const tile = (id, value, note, over = false) => {
    find(id).hidden = value === null;
    write(find(id), { b: value ?? "", ".note": note });
    find(`${id} b`).classList.toggle("over", over);
  };
  const { charging, discharging, waiting, paused, full, plugged_in, free, offline, faulted } = summary.connectors;
  const counted = (counts) => Object.entries(counts).filter(([, n]) => n).map(([word, n]) => `${figure(n, 0)} ${word}`).join(", ");
  const limitKw = Math.min(timeline.max_kw ?? Infinity, summary.cap_kw ?? Infinity);
  const limit = `${limitKw === summary.cap_kw ? "capped at" : "limit"} ${figure(limitKw)} kW`;
  const source = buses[0].measured ? "measured" : "estimated";
  tile("#site-power", `${figure(summary.power_kw)} kW`, limitKw < Infinity ? `${source}, ${limit}` : source, summary.power_kw > limitKw);
  tile("#charging", `${figure(summary.charging_kw)} kW`, counted({ charging, "giving back": discharging }) || "no car draws");
  const cars = charging + discharging + waiting + paused + full + plugged_in;
  tile("#cars", figure(cars, 0), counted({ waiting, paused, full, "not started": plugged_in, free, offline, "out of order": faulted }) || "none waiting");
  const kinds = [...new Set(summary.alerts.map((alert) => alert.kind.replace("_", " ")))];
  const about = kinds.length > 2 ? `of ${kinds.length} kinds` : kinds.join(", ") || "all is well";
  tile("#alert-count", figure(summary.alert_count, 0), about, summary.alert_count > 0);
  const { links, up, away, backlog } = summary.backends;
  tile("#backends", links ? `${figure(up, 0)} of ${figure(links, 0)} up` : null, counted({ away, "to deliver": backlog }) || "all delivered", away > 0);
  tile("#price", summary.price === null ? null : figure(summary.price, 3), "per kWh");

  const points = buses.flatMap((bus) => bus.voltage_v.flatMap((volts, p) => (volts === null ? [] : [{ bus, volts, p }])));
  const lowest = points.sort((a, b) => a.volts / a.bus.v_min_v - b.volts / b.bus.v_min_v)[0];
  if (!lowest) return tile("#voltage", null, "");
  const { bus, volts, p } = lowest;
  tile("#voltage", `${figure(volts, 0)} V`, `L${p + 1} at ${bus.id}, floor ${figure(bus.v_min_v, 0)} V`, volts < bus.v_min_v);
}
