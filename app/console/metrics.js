// Reads /metrics, the one request that names every link and counts its refusals.

import { get, Problem } from "./api.js";

const SAMPLE = /^tailgate_(\w+)(?:\{(.*)\})? (\S+)$/s;
const LABEL = /(\w+)="((?:[^"\\]|\\.)*)"/g;
const byName = new Intl.Collator("en", { numeric: true }).compare;

function* samples(text) {
  for (const line of text.split("\n")) {
    const [, metric, labels = "", value] = SAMPLE.exec(line) ?? [];
    if (!metric) continue;
    const pairs = [...labels.matchAll(LABEL)].map(([, key, it]) => [
      key,
      it.replace(/\\(.)/g, "$1"),
    ]);
    yield [metric, Object.fromEntries(pairs), Number(value.replace("Inf", "Infinity"))];
  }
}

/** Every link, by name: its gauges, its `decided` requests, and its `refusals` by class. */
export async function survey() {
  const links = new Map();
  const decisions = [];
  for (const [metric, labels, value] of samples(await get("metrics"))) {
    if (metric === "store_up" && !value) {
      throw new Problem({ code: "store_unavailable", detail: "Redis does not answer." });
    }
    if (metric === "decisions_total") decisions.push([labels, value]);
    if (!metric.startsWith("link_")) continue;
    const name = labels.link;
    if (!links.has(name)) links.set(name, { name, decided: 0, refused: 0, refusals: new Map() });
    links.get(name)[metric.slice("link_".length)] = value;
  }
  for (const [labels, value] of decisions) {
    const link = links.get(labels.link);
    if (link && ["admitted", "refused"].includes(labels.outcome)) link.decided += value;
    if (link && labels.outcome === "refused") {
      link.refused += value;
      link.refusals.set(labels.class, value);
    }
  }
  return new Map([...links].sort(([first], [second]) => byName(first, second)));
}

export const linkNames = async () => [...(await survey()).keys()];
