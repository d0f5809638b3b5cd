// Draws status.json. Names come from clients, so they only ever become text nodes.
"use strict";

const REFRESH_MS = 2000;
const PERIODS = 60;
const $ = (selector) => document.querySelector(selector);
let latest = null;
let span = 0;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  let unit = 0;
  for (; bytes >= 1023.95 && unit < units.length - 1; unit++) bytes /= 1024;
  return `${bytes.toFixed(unit ? 1 : 0)} ${units[unit]}`;
}

function duration(ms) {
  const units = [[864e5, "d"], [36e5, "h"], [6e4, "min"], [1e3, "s"]];
  const [length, name] = units.find(([length]) => ms >= 2 * length) ?? units[3];
  return `${Math.floor(ms / length)} ${name}`;
}

const percent = (part, whole) => (whole ? `${Math.floor((100 * part) / whole)}%` : "0%");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// The file's own name comes first, since the rest may have to be cut.
function name(text, ...tags) {
  const [, folder, file] = /^\w+:\/\/([^?]*)\/([^/?]+(?:\?.*)?)$/.exec(text) ?? [, "", text];
  const made = element("div", "name", element("span", "", file),
    ...tags.map((tag) => element("span", "tag", tag)), element("span", "quiet", folder));
  made.title = text;
  return made;
}

function meter(part, whole) {
  const bar = element("span", "");
  bar.style.width = percent(part, whole);
  return element("span", "meter", bar);
}

// A cell is a node, text, or a list of them.
function table(id, headings, rows, ifEmpty) {
  const row = (tag, cells) =>
    element("tr", "", ...cells.map((cell) => element(tag, "", ...[cell].flat())));
  $(`#${id} > div`).replaceChildren(rows.length
    ? element("table", "", element("thead", "", row("th", headings)),
      element("tbody", "", ...rows.map((cells) => row("td", cells))))
    : element("p", "", ifEmpty));
}

function figure(id, bytes, note) {
  $(`#${id} strong`).textContent = size(bytes);
  $(`#${id} p`).textContent = note;
}

function drawFigures({ traffic, store, upstream_limit_bytes_per_second: limit }) {
  figure("saved", traffic.saved_bytes,
    `${percent(traffic.saved_bytes, traffic.served_bytes)} of what was served`);
  figure("served", traffic.served_bytes,
    `${counted(traffic.requests, "request")}, ${percent(traffic.hits, traffic.requests)} hits`);
  figure("upstream", traffic.upstream_bytes, limit ? `limited to ${size(limit)}/s` : "no limit");
  figure("cached", store.cached_bytes,
    `of ${size(store.capacity_bytes)}, ${counted(store.objects, "object")}` +
    (store.pinned_names ? `, ${store.pinned_names} pinned` : ""));
}

function drawChart({ step_ms: step, served_bytes: served, upstream_bytes: upstream }) {
  const rate = (bytes) => (bytes * 1000) / step;
  const peak = Math.max(1024, ...served.map(rate), ...upstream.map(rate));
  const unit = 1024 ** Math.floor(Math.log2(peak) / 10);
  const top = unit * [1, 10, 100, 1000].flatMap((ten) => [1, 1.5, 2, 3, 4, 6, 8].map((one) => one * ten))
    .find((round) => round * unit >= peak);
  const part = (kind, bytes) => {
    const made = element("div", kind);
    made.style.height = `${(100 * rate(bytes)) / top}%`;
    return made;
  };
  let total = 0;
  $("#bars").replaceChildren(...Array.from({ length: PERIODS }, (_, place) => {
    const at = place - PERIODS + served.length;
    if (at < 0) return element("div", "");
    const saved = Math.max(served[at] - upstream[at], 0);
    const bar = element("div", "", part("saved", saved), part("upstream", upstream[at]));
    bar.title = `${duration((PERIODS - place) * step)} ago: ${size(saved)} saved, ` +
      `${size(upstream[at])} from upstream`;
    total += served[at] - upstream[at];
    return bar;
  }));
  const labels = (id, texts) => $(id).replaceChildren(...texts.map((text) => element("span", "", text)));
  labels("#scale", [top, top / 2].map((bytes) => `${size(bytes).replace(".0", "")}/s`).concat("0"));
  labels("#times", [1, 0.5].map((share) => `${duration(share * PERIODS * step)} ago`).concat("now"));
  $("#chart").ariaLabel = `${size(Math.max(total, 0))} saved in the last ${duration(PERIODS * step)}`;
}

function neighbourRow(one) {
  const good = one.healthy && one.linked;
  const remark = !one.linked ? `Not linked: ${one.problem}`
    : one.purges_go_up ? "" : "Purges only come down: it takes a token or a certificate to send them up";
  const { saved_bytes: saved, served_bytes: served } = one.traffic;
  return [
    [element("div", "name", element("span", "", one.node || one.address),
      element("span", "quiet", one.node ? one.address : "")), element("small", "", remark)],
    one.node ? `${size(saved)} (${percent(saved, served)})` : "",
    element("span", good ? "state good" : "state", good ? "Up" : one.linked ? "Failing" : "Down"),
  ];
}

function drawTables(status) {
  table("top", ["Name", "Size", "Cached", "Saved"], status.top_objects.map((object) => [
    name(object.name, ...(object.pinned ? ["pinned"] : [])), size(object.size),
    percent(object.cached_bytes, object.size), size(object.saved_bytes),
  ]), "Nothing has been served twice yet.");
  const unlisted = status.active_fills - status.fills.length;
  table("fills", [unlisted ? `Name (and ${unlisted} smaller)` : "Name", "From", "Readers", "Progress"],
    status.fills.map((fill) => [
      fill.name ? name(fill.name) : element("span", "quiet", "Not stored"), fill.source ?? "",
      String(fill.readers),
      fill.total_bytes === null ? size(fill.done_bytes)
        : [`${size(fill.done_bytes)} of ${size(fill.total_bytes)}`, meter(fill.done_bytes, fill.total_bytes)],
    ]), "Nothing is being fetched.");
  const headings = ["Node", "It has saved", "State"];
  table("parents", headings, status.parents.map(neighbourRow),
    status.dns_problem ? "None can be found." : "None: this node asks origins.");
  table("children", headings, status.children.map(neighbourRow), "None is linked.");
  const { p2p } = status;
  $("#p2p > p").textContent = p2p.listening
    ? `${size(p2p.cached_bytes)} from the cache, ${size(p2p.relayed_bytes)} relayed, ` +
      counted(p2p.open_connections, "connection")
    : "This node does not intercept.";
  table("p2p", ["Torrent", "Hosts", "Size", "Cached"], p2p.torrents.map((torrent) => [
    Object.assign(element("span", "", torrent.name || torrent.infohash), { title: `urn:btih:${torrent.infohash}` }),
    String(torrent.inside_hosts), torrent.size ? size(torrent.size) : "?",
    percent(torrent.verified_bytes, torrent.size),
  ]), "");
}

function warn(...problems) {
  $("#alert").textContent = problems.filter(Boolean).join(" ");
  $("#alert").hidden = !problems.some(Boolean);
}

function draw(status) {
  document.title = `${status.node} · tiercache`;
  $("#node").textContent = status.node;
  $("#tier").textContent = status.tier;
  $("#about").textContent = `tiercache ${status.version}, up ${duration(status.uptime_ms)}`;
  $("main").hidden = $("#tier").hidden = false;
  drawFigures(status);
  drawChart(status.history[span]);
  // Redrawing would take away what the reader is about to copy.
  if (getSelection().isCollapsed) drawTables(status);
  warn(status.dns_problem && `DNS: ${status.dns_problem}.`,
    status.store.write_errors && `The disk has had ${counted(status.store.write_errors, "failed write")}.`);
}

async function refresh() {
  let status = null;
  try {
    const reply = await fetch("status.json", { signal: AbortSignal.timeout(5000) });
    if (reply.ok) status = await reply.json();
  } catch {
    // It is reported below.
  }
  setTimeout(refresh, REFRESH_MS);
  $("main").classList.toggle("old", !status);
  status ? draw((latest = status)) : warn("The node does not answer. Trying again.");
}

document.querySelectorAll("#spans button").forEach((button, index, all) => {
  button.addEventListener("click", () => {
    span = index;
    all.forEach((other) => other.setAttribute("aria-pressed", other === button));
    drawChart(latest.history[span]);
  });
});
refresh();
