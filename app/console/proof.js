// Whether a link's target is proved for the calls that it carries.

import { get, path, Problem } from "./api.js";
import { chip, fill, h } from "./dom.js";
import { plural, scientific } from "./format.js";
import { now } from "./tasks.js";

const REST_SECONDS = 10;
const REST_FACTOR = 5;
const VERDICTS = {
  proved: ["good", "Target proved"],
  not_proved: ["warn", "Not proved"],
  missed: ["bad", "Target missed"],
};

const mixOf = (link) =>
  JSON.stringify([
    link.generation,
    link.load,
    link.own_sources,
    Object.entries(link.classes).map(([name, { admitted }]) => [name, admitted]),
  ]);

function figure({ status, upper_bound, lower_bound, explanation }) {
  if (upper_bound == null) return explanation;
  if (upper_bound === 0) return "The buffer never overflows";
  if (status === "missed") return `P ≥ ${scientific(lower_bound)}`;
  return `P ≤ ${scientific(upper_bound)}${status === "proved" ? "" : " is the best bound"}`;
}

export class Proof {
  element = h("p", { class: "proof" }, chip("", "Checking the target…"));
  #notBefore = 0;
  #mix = null;
  #scope = h("span");

  isDue(link) {
    return Boolean(link) && now() >= this.#notBefore && mixOf(link) !== this.#mix;
  }

  /** An answer is about the calls of its moment, and must not pass for one about today's. */
  compare(link) {
    this.link = link;
    this.#scope.hidden = mixOf(link) === this.#mix;
  }

  async ask(link) {
    const started = now();
    try {
      const answer = await get(path`v1/links/${link.name}/tail`);
      const time = new Date().toLocaleTimeString("en-GB");
      this.#mix = mixOf(link);
      this.element.title = answer.explanation;
      fill(this.#scope, ` · at ${time}, with ${plural(link.calls, "call")}`);
      fill(this.element, chip(...VERDICTS[answer.status]), h("span", {}, figure(answer), this.#scope));
      this.compare(this.link);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      this.#mix = null;
      this.element.title = "";
      fill(this.element, chip("", "Not checked"), h("span", {}, error.message));
    }
    this.#notBefore = now() + Math.max(REST_SECONDS, REST_FACTOR * (now() - started));
  }
}
