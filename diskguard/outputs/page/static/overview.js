// The first view: the verdict, every disk under its volumes, and the savings.

import { energyBars, scrubLegend, scrubMap, timeline, timelineAxis, timelineLegend } from "./charts.js";
import { badge, diskLink, figure, h, icon, prose, table } from "./dom.js";
import { verdict } from "./verdict.js";
import {
  between, capital, counted, date, duration, hasMotor, health, listed, number, power, reason, size, sum, temperature,
} from "./words.js";

const MANY_DISKS = 12;
const unfolded = new Set();

export function overview(data) {
  const { status } = data;
  return [verdict(status), status.disks.length > 0 && disks(data), status.disks.some(hasMotor) && savings(data), removed(data)];
}

/** Disks that share a volume go together, and troubled groups come first. The rest form one group. */
function groups({ volumes, disks, arrays, concerns }) {
  let found = [];
  for (const volume of volumes.filter((each) => each.disks.length > 1 || each.kind === "md" || each.health !== "ok")) {
    const touching = found.filter((group) => group.some((other) => other.disks.some((id) => volume.disks.includes(id))));
    found = [...found.filter((group) => !touching.includes(group)), [...touching.flat(), volume]];
  }
  const all = found.map((held) => ({
    volumes: held.map((volume) => ({ ...volume, array: arrays.find((array) => array.uuid === volume.id) })),
    disks: disks.filter((disk) => held.some((volume) => volume.disks.includes(disk.id))),
  }));
  all.sort((a, b) => a.volumes[0].name.localeCompare(b.volumes[0].name, "en", { numeric: true }));
  const alone = disks.filter((disk) => !all.some((group) => group.disks.includes(disk)));
  if (alone.length) all.push({ volumes: [], disks: alone });
  const trouble = (group) => Math.max(0, ...concerns
    .filter(({ id }) => [...group.volumes, ...group.disks].some((each) => each.id === id))
    .map(({ urgency }) => (urgency === "critical" ? 2 : 1)));
  return all.map((group) => ({ ...group, trouble: trouble(group) })).sort((a, b) => b.trouble - a.trouble);
}

function disks(data) {
  const { status } = data;
  const motors = status.disks.filter(hasMotor);
  const asleep = motors.filter((disk) => disk.power === "standby").length;
  const verb = status.dry_run ? "would be" : asleep === 1 ? "is" : "are";
  const title = motors.length ? `${asleep} of ${counted(motors.length, "hard disk")} ${verb} asleep` : "Disks";
  const many = status.disks.length > MANY_DISKS;
  return h("section", { id: "disks" },
    h("div.heading", h("h2", title), timelineLegend()),
    many && h("div.card", tiles(status), whyAwake(data)),
    groups(status).map((group) => groupCard(group, many && !group.trouble, data)),
    status.arrays.some(isScrubbed) && scrubLegend());
}

/** In a large server, a group with no trouble is folded until it is asked for. */
function groupCard(group, foldable, data) {
  const key = group.volumes[0]?.id ?? "";
  const open = !foldable || unfolded.has(key);
  const rows = open && [
    h("ul.disks", group.disks.map((disk) => diskRow(disk, group, data))),
    h("div.row.ruler", timelineAxis(data.overview.timeline)),
  ];
  const asleep = group.disks.filter((disk) => disk.power === "standby").length;
  const summary = `${counted(group.disks.length, "disk")}, ${asleep} asleep`;
  return h("div.card.group",
    group.volumes.map((volume) => volumeHead(volume, data)),
    !group.volumes.length && h("div.volume", h("h3", "Single disks")),
    foldable && h("button.fold", { "data-group": key, "aria-expanded": String(open) }, summary),
    rows);
}

export function toggleGroup(key) {
  if (!unfolded.delete(key)) unfolded.add(key);
}

function tiles({ disks }) {
  return h("ul.tiles", disks.map((disk) => {
    const [[state, verdict], [motion, words]] = [health(disk), power(disk)];
    const link = diskLink(disk, icon(state === "ok" || state === "none" ? motion : state), h("span", disk.device));
    link.setAttribute("aria-label", `${disk.device}: ${verdict}, ${words}`);
    return h(`li.${motion === "unknown" ? "chip" : motion}.is-${state}`, link);
  }));
}

function whyAwake({ status, reasons }) {
  const awake = status.disks.filter((disk) => hasMotor(disk) && disk.power !== "standby");
  return h("dl.why", [...new Set(awake.map((disk) => disk.reason))].map((code) => {
    const { text, remedy } = reason(reasons, code);
    const held = awake.filter((disk) => disk.reason === code);
    return h("div",
      h("dt", `${held.length} awake: ${text}`, remedy && h("span.note", "; ", prose(remedy))),
      h("dd", between(held.map((disk) => disk.device), " ")));
  }));
}

const isScrubbed = ({ scrub }) => scrub.state !== "disabled" || scrub.coverage > 0;

function volumeState({ health: code, survives, busy }) {
  if (code === "ok") {
    const copies = survives ? `survives ${counted(survives, "failure")}` : survives === 0 && "no redundancy";
    return badge(survives === 0 ? "none" : "ok", ["Whole", copies, busy && "busy with its own upkeep"].filter(Boolean).join(", "));
  }
  const word = { volume_errors: "Has errors", volume_unknown: "Health unknown" }[code] ?? capital(code.replace(/^[a-z]+_/, ""));
  return badge(/degraded|inactive/.test(code) ? "failing" : "watch", word);
}

function volumeHead(volume, { reasons, status }) {
  const { array } = volume;
  const layout = listed(volume.kind === "md" ? "" : volume.kind, volume.layout.replace(/^raid(\d)/, "RAID-$1"), size(volume.size_bytes));
  const title = h("div.title", h("h3", volume.name), h("span.mounts", volume.mounts.join("  ")), h("span.note", layout), volumeState(volume));
  if (!array) return h("div.volume", title);
  if (array.sync_done !== null) {
    const left = array.sync_seconds_left !== null && `, about ${duration(Math.max(60, array.sync_seconds_left))} left`;
    return h("div.volume", title, h("p", h("progress", { value: array.sync_done, "aria-label": "Done" }), ` ${Math.floor(100 * array.sync_done)}% done`, left));
  }
  const { scrub } = array;
  const why = reason(reasons, scrub.reason).text;
  if (!isScrubbed(array)) return h("div.volume", title, h("p.note", `Not scrubbed: ${why}.`));
  const done = `${Math.floor(100 * scrub.coverage + 1e-6)}% ${status.dry_run ? "would have been " : ""}scrubbed within ${duration(scrub.max_age)}`;
  return h("div.volume", title, h("div.scrubbing",
    scrubMap(array),
    h("p", done, h("span.note", ` · ${scrub.state}: ${why}`))));
}

function diskRow(disk, group, { status, overview, reasons }) {
  const members = group.volumes.flatMap((volume) => volume.array?.members ?? []);
  const member = members.find((each) => each.disks.includes(disk.device) && each.state !== "in_sync");
  const role = member?.state ?? (["primary", "backup"].includes(disk.role) && disk.role);
  const shown = group.volumes.flatMap((volume) => volume.mounts);
  const mounts = disk.mounts.filter((mount) => !shown.includes(mount)).join("  ");
  const why = hasMotor(disk) && disk.power !== "standby" && reason(reasons, disk.reason, disk.sleep_in).text;
  const degrees = disk.smart?.temperature;
  const age = disk.smart ? status.time - disk.smart.time : 0;
  return h("li.row.disk",
    h("div.name", h("p", diskLink(disk), role && h(`span.tag.${role}`, role), mounts && h("span.mounts", mounts)),
      h("p.note", listed(size(disk.size_bytes), disk.model))),
    h("div.health", badge(...health(disk)), age > 86400 && h("p.note", `${duration(age)} ago`)),
    h("div.degrees", temperature(disk, status.time) ?? h("span.note", degrees == null ? "–" : `was ${degrees} °C`)),
    h("div.power", badge(...power(disk)), why && h("p.note", why)),
    timeline(overview.timeline, disk, hasMotor(disk)));
}

function savings({ status, overview: { days } }) {
  const saved = sum(days, (day) => day.estimated_kwh_saved);
  const used = sum(days, (day) => day.estimated_kwh);
  const price = status.price_per_kwh;
  const span = days.length > 1 ? `in the last ${Math.ceil((status.time - days[0].time) / 86400)} days` : "so far";
  return h("section", { id: "savings" },
    h("div.heading", h("h2", `${status.dry_run ? "What it would have saved" : "Saved"} ${span}`, h("span.tag", "estimate"))),
    h("div.card.savings",
      h("div",
        h("div.figures",
          figure(`${number(saved, saved < 10 ? 2 : 1)} kWh`, saved > 0 ? `${number((100 * saved) / (saved + used))}% of the disks' energy` : "of energy"),
          figure(`${number(saved * price, 2)} ${status.currency}`, `at ${number(price, 2)} a kWh`),
          figure(number(sum(days, (day) => day.spin_downs)), "spin-downs")),
        h("p.note", "Modelled from each disk's power profile, against disks that never sleep. Nothing is metered.")),
      used > 0 && energyBars(days, status.time)));
}

function removed({ overview: { removed: gone } }) {
  const rows = gone.map((disk) => [
    diskLink(disk, disk.serial || disk.id), listed(size(disk.size_bytes), disk.model), disk.device, disk.last_seen && date(disk.last_seen),
  ]);
  return gone.length > 0 && h("section", { id: "removed" },
    h("div.heading", h("h2", "Removed disks")),
    h("div.card", table("Removed disks", ["Serial", "Model", "Was", "Last seen"], rows)));
}
