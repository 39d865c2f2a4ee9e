// Shows the view that the address names. A view is built once, so it keeps what was typed in it.

import { callsView } from "./calls.js";
import { fill } from "./dom.js";
import { linksView } from "./links.js";
import { plannerView } from "./planner.js";
import { whenTokenChanges } from "./token.js";
import { traceView } from "./trace.js";

const views = new Map([
  ["#links", linksView()],
  ["#planner", plannerView()],
  ["#calls", callsView()],
  ["#trace", traceView()],
]);

function show() {
  const [asked, query] = location.hash.split("?");
  const name = views.has(asked) ? asked : "#links";
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.hash === name ? "page" : null;
    if (tab.hash === name) document.title = `${tab.textContent} · Tailgate`;
  }
  fill(document.querySelector("main"), views.get(name).element);
  views.get(name).enter?.(new URLSearchParams(query));
}

addEventListener("hashchange", show);
whenTokenChanges(show);
show();
