// Is my data safe, and what should I do?

import { diskLink, h, icon, prose } from "./dom.js";
import { between, capital, counted, sentence } from "./words.js";

const names = (disks) => (disks.length > 4 ? counted(disks.length, "disk") : disks.map((disk) => disk.device).join(", "));

/** A state, a headline and a line of detail for the daemon's concerns. What is not known is never called well. */
export function headlines({ concerns, accepted, disks, arrays, dry_run: dryRun, stale }) {
  const having = (verdict) => disks.filter((disk) => disk.has_smart && !disk.replaced && disk.health === verdict);
  const [failing, watch, unknown, sound] = ["failing", "watch", "unknown", "ok"].map(having);
  const are = (found) => `${names(found)} ${found.length > 1 ? "are" : "is"}`;
  if (stale) return ["unknown", "diskguard has stopped watching", "All that this page shows is old."];
  if (failing.length) return ["failing", `Your data is at risk: ${are(failing)} failing`];
  if (concerns.some((each) => each.urgency === "critical")) return ["failing", "Your data is at risk"];
  if (concerns.length) {
    const subjects = new Set(concerns.map((each) => each.device || "diskguard"));
    const who = subjects.size > 3 ? "Several things" : [...subjects].join(", ");
    const detail = unknown.length ? "" : "No disk is failing, and no volume has lost a device.";
    const whole = concerns.every((each) => each.kind !== "volume") && arrays.every((array) => array.health === "ok");
    return ["watch", `${who} ${subjects.size > 1 ? "need" : "needs"} your attention`, whole && sound.length && detail];
  }
  if (!disks.length) return ["unknown", "No disks were found", "`diskguard doctor` looks for the cause."];
  if (unknown.length) return ["unknown", "Nothing is known to be wrong", `But there is no fresh SMART verdict on ${names(unknown)}.`];
  const known = [...new Set([...watch, ...accepted].map((each) => each.device || "diskguard"))];
  if (known.length) return ["ok", "Nothing new is wrong", `The faults of ${known.join(", ")} are accepted, and have not grown.`];
  if (!sound.length) return ["unknown", "Nothing is known to be wrong", "But none of these disks has SMART to judge it by."];
  const others = disks.filter((disk) => !disk.has_smart && !disk.virtual);
  const unchecked = arrays.filter(({ scrub }) => !dryRun && scrub.state !== "disabled" && scrub.never_checked > 0.005);
  return ["ok", "All is well", [
    `${counted(sound.length, "disk")} ${sound.length > 1 ? "pass" : "passes"} SMART, and no volume has lost a device.`,
    others.length && `There is no SMART to judge ${names(others)} by.`,
    unchecked.length && `The first scrub of ${unchecked.map((array) => array.device).join(", ")} is not complete.`,
  ].filter(Boolean).join(" ")];
}

function merged(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return [...groups.values()];
}

/** One entry for each disk or volume, and one for several that have the same trouble. */
function grouped(concerns) {
  const ofOne = merged(concerns, (each) => `${each.kind} ${each.id}`).map((same) => {
    // The gravest comes first, and beside "replace it" any lesser advice would only mislead.
    const advised = same[0].urgency === "critical" ? [same[0]] : same;
    const advice = [...new Set(advised.map((each) => each.advice))].join(" ");
    return { ...same[0], advice, text: same.map((each) => each.text).join("; ") };
  });
  return merged(ofOne, (each) => JSON.stringify([each.text, each.advice]));
}

export function concernList(concerns, linked) {
  return concerns.length > 0 && h("ul.concerns", (linked ? grouped(concerns) : concerns.map((each) => [each])).map((same) => {
    const { urgency, text, advice, label, device } = same[0];
    const subjects = same.map((each) => (each.kind === "disk" ? diskLink(each) : each.device));
    const critical = urgency === "critical";
    return h(`li.${critical ? "failing" : "watch"}`,
      h("span.urgency", icon(critical ? "failing" : "watch"), critical ? "Urgent" : "Soon"),
      h("div",
        h("p.what", linked && device ? [between(subjects, ", "), ": ", sentence(text)] : prose(sentence(capital(text)))),
        advice && h("p", prose(advice)),
        linked && same.length === 1 && label && h("p.note", label)));
  }));
}

export function verdict(status) {
  const [state, headline, detail] = headlines(status);
  return h(`section.verdict.${state}`,
    h("div.headline", icon(state), h("div", h("h1", { "aria-live": "polite" }, headline), detail && h("p", prose(detail)))),
    concernList(status.concerns, true),
    !status.outbox.configured && h("p.note", prose("Warnings reach nobody while this page is closed. Set `notify` in the config.")));
}
