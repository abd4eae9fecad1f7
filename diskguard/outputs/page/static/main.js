// Fetches, and keeps the view up to date. Addresses are relative, so any sub-path of a proxy will do.

import { diskView } from "./disk.js";
import { h, icon, prose, update } from "./dom.js";
import { overview, toggleGroup } from "./overview.js";
import { headlines } from "./verdict.js";
import { moment } from "./words.js";

const OVERVIEW_SECONDS = 30;
const DETAILS_SECONDS = 300;
const PATIENCE_SECONDS = 8;

const main = document.querySelector("main");
const data = {};
let range = "Year";
let heardAt = null;
let gone = false;
let timer;
const fetched = {}; // when each part was, and of what

function chosenDisk() {
  try {
    return location.hash.startsWith("#disk/") ? decodeURIComponent(location.hash.slice(6)) : null;
  } catch {
    return null;
  }
}

async function get(path, seconds = PATIENCE_SECONDS) {
  const response = await fetch(path, { signal: AbortSignal.timeout(seconds * 1000) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

/** Fetches a part again when it is old, or when what it depends on has changed. */
async function renew(part, seconds, subject, load) {
  const last = fetched[part];
  if (last?.subject === subject && performance.now() - last.at < seconds * 1000) return;
  data[part] = await load();
  fetched[part] = { subject, at: performance.now() };
}

async function loadDetails() {
  const id = chosenDisk();
  const disk = [...data.status.disks, ...data.overview.removed].find((each) => each.id === id);
  if (!disk) return;
  const query = `?disk=${encodeURIComponent(id)}`;
  await renew("loaded", DETAILS_SECONDS, JSON.stringify([id, disk.wakeups, disk.smart?.time]), async () => {
    const [history, { wakeups }] = await Promise.all([get(`api/v1/history${query}`, 60), get(`api/v1/wakeups${query}`)]);
    return { id, history, wakeups };
  });
}

async function refresh() {
  try {
    data.reasons ??= await get("reasons.json");
    const status = await get("api/v1/status");
    const disks = JSON.stringify(status.disks.map((disk) => disk.id));
    await renew("overview", OVERVIEW_SECONDS, disks, () => get("api/v1/overview"));
    [data.status, heardAt, gone] = [status, Date.now() / 1000, false];
    await loadDetails();
  } catch {
    gone = true;
  }
  clearTimeout(timer);
  const seconds = Math.min(5, Math.max(1, data.status?.poll_interval ?? 5));
  if (!document.hidden) timer = setTimeout(refresh, seconds * 1000);
  draw();
}

function about({ status, overview: { host, synthetic } }) {
  const mode = synthetic ? "Synthetic server" : status.dry_run ? "Dry run" : "In control";
  const live = !gone && !status.stale;
  return [h("span.host", host), h("span.tag", mode), h(live ? "span.live" : "span.tag", live ? "Live" : "Not live")];
}

function draw() {
  const since = heardAt ? `This is what it last said, on ${moment(heardAt)}. ` : "";
  const lost = [h("strong", "diskguard does not answer. "), since, prose("See `systemctl status diskguard`.")];
  update(document.querySelector("#connection"), [gone && h("p", icon("failing"), h("span", lost))]);
  main.classList.toggle("old", gone);
  if (!data.status) return;
  const id = chosenDisk();
  data.details = data.loaded?.id === id ? data.loaded : null;
  const dryRun = "Dry run: health is real, but sleep, scrubs and savings are what would have happened. `sudo diskguard setup` makes them real.";
  update(document.querySelector("#about"), about(data));
  update(main, [data.status.dry_run && h("p.dry-run", prose(dryRun)), id == null ? overview(data) : diskView(data, id, range)]);
  document.title = `${gone ? "No answer" : headlines(data.status)[1]} · ${data.overview.host} · diskguard`;
}

let overviewScroll = 0;
addEventListener("hashchange", ({ oldURL }) => {
  if (!oldURL.includes("#disk/")) overviewScroll = scrollY;
  main.replaceChildren();
  draw();
  main.focus({ preventScroll: true });
  scrollTo(0, chosenDisk() == null ? overviewScroll : 0);
  refresh();
});
main.addEventListener("click", ({ target }) => {
  if (target.nodeName !== "BUTTON") return;
  if (target.dataset.range) range = target.dataset.range;
  else toggleGroup(target.dataset.group);
  draw();
});
// A hidden tab asks nothing of the daemon.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
