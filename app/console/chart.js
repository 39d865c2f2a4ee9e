// An SVG chart that fits its card. Pointing, or the arrow keys, put its values in the legend.

import { axis } from "./axis.js";
import { fill, h, svg } from "./dom.js";

const MARGIN = { left: 62, right: 18, top: 12, bottom: 44 };

const trail = (points, x, y) => points.map(([a, b]) => `${x.place(a)},${y.place(b)}`).join(" ");

/** A series has a label, a colour, [x, y] points, and a kind: line, dashed, dots, area or band. */
function shapes({ points, lows, colour, kind = "line" }, x, y) {
  const line = svg("polyline", { points: trail(points, x, y) });
  const dots = () =>
    points.map(([a, b]) => svg("circle", { cx: x.place(a), cy: y.place(b), r: 3 }));
  const closed = (rest) => svg("polygon", { points: trail([...points, ...rest], x, y) });
  const drawn = {
    dots,
    band: () => closed([...lows].reverse()),
    area: () => [
      closed([
        [points.at(-1)[0], 0],
        [0, 0],
      ]),
      line,
      points.length === 1 && dots(),
    ],
  }[kind]?.();
  return svg("g", { class: `series ${kind}`, style: { "--c": colour } }, drawn ?? line);
}

/** A mark is a labelled point, or with only x a vertical rule. */
function mark({ x: a, y: b, label, kind = "" }, x, y, box) {
  const [left, top] = [x.place(a), b == null ? box.top + 20 : y.place(b)];
  const isRight = left > (box.left + box.right * 2) / 3;
  const at = { x: left + (isRight ? -9 : 9), y: Math.max(top - 9, box.top + 11) };
  return svg(
    "g",
    { class: `mark ${kind}` },
    b == null
      ? svg("line", { x1: left, x2: left, y1: box.top, y2: box.bottom })
      : svg("circle", { cx: left, cy: top, r: 5 }),
    svg("text", { ...at, "text-anchor": isRight ? "end" : "start" }, label),
  );
}

function frame(plot, x, y, box) {
  const [middle, centre] = [(box.top + box.bottom) / 2, (box.left + box.right) / 2];
  return svg(
    "g",
    { class: "frame" },
    x.ticks.map((tick) => [
      svg("line", { x1: x.place(tick), x2: x.place(tick), y1: box.top, y2: box.bottom }),
      svg(
        "text",
        { x: x.place(tick), y: box.bottom + 17, "text-anchor": "middle" },
        x.format(tick),
      ),
    ]),
    y.ticks.map((tick) => [
      svg("line", { x1: box.left, x2: box.right, y1: y.place(tick), y2: y.place(tick) }),
      svg("text", { x: box.left - 7, y: y.place(tick) + 4, "text-anchor": "end" }, y.format(tick)),
    ]),
    svg("text", { class: "title", x: centre, y: box.bottom + 38 }, plot.x.label),
    svg("text", { class: "title", transform: `translate(12 ${middle}) rotate(-90)` }, plot.y.label),
  );
}

/** Exact at a point, and read off the drawn line between two. */
function valueAt(points, a, x, y) {
  const after = points.findIndex(([at]) => at >= a);
  if (points[after]?.[0] === a) return y.format(points[after][1]);
  if (after <= 0) return "–";
  const [[a0, b0], [a1, b1]] = [points[after - 1], points[after]];
  const part = (x.place(a) - x.place(a0)) / (x.place(a1) - x.place(a0));
  return `≈ ${y.format(y.valueAt(y.place(b0) + part * (y.place(b1) - y.place(b0))))}`;
}

export class Chart {
  #plot = null;
  #canvas = h("div", { class: "canvas" });
  #legend = h("ul", { class: "legend" });
  #notes = h("div", { class: "stack notes", role: "status" });

  constructor(title, explanation) {
    this.title = title;
    const caption = h(
      "figcaption",
      {},
      h("h2", {}, title),
      h("p", { class: "muted" }, explanation),
    );
    this.element = h(
      "figure",
      { class: "card chart", "aria-label": title },
      caption,
      this.#canvas,
      this.#legend,
      this.#notes,
    );
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(this.#canvas);
  }

  /** Keeps the old picture, dimmed, until the next is shown. */
  wait() {
    this.element.setAttribute("aria-busy", "true");
    fill(this.#notes, h("p", { class: "muted busy" }, "Working it out…"));
  }

  /** `plot` has the axes x and y, series, and perhaps marks and onPick; null shows only the notes. */
  show(plot, ...notes) {
    this.#plot = plot;
    this.element.removeAttribute("aria-busy");
    this.#canvas.hidden = this.#legend.hidden = !plot;
    fill(this.#notes, notes);
    this.#draw();
  }

  #draw() {
    const plot = this.#plot;
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    if (!plot || !width) return;
    const box = { ...MARGIN, right: width - MARGIN.right, bottom: height - MARGIN.bottom };
    const series = plot.series.filter(({ points }) => points.length);
    const marks = plot.marks ?? [];
    const all = [...series.flatMap(({ points }) => points), ...marks.map((it) => [it.x, it.y])];
    const x = axis(
      plot.x,
      all.map(([a]) => a),
      box.left,
      box.right,
      64,
    );
    const y = axis(
      plot.y,
      all.map(([, b]) => b),
      box.bottom,
      box.top,
      34,
    );
    const cursor = svg("line", { class: "cursor", y1: box.top, y2: box.bottom });
    const stops = [...new Set(series.flatMap(({ points }) => points.map(([a]) => a)))].sort(
      (a, b) => a - b,
    );
    let stop = -1;

    const read = (index) => {
      stop = index;
      const a = stops[stop];
      cursor.setAttribute("transform", `translate(${a == null ? -9 : x.place(a)})`);
      const entry = ({ label, colour, kind = "line", points }) =>
        h(
          "li",
          {},
          h("i", { class: `key ${kind}`, style: { "--c": colour } }),
          label,
          points.every(([, b]) => y.place(b) > box.bottom + 1) && a == null && " (below the chart)",
          a != null && kind !== "band" && h("b", {}, valueAt(points, a, x, y)),
        );
      fill(
        this.#legend,
        series.map(entry),
        a != null && h("li", {}, "at", h("b", {}, x.format(a))),
      );
    };
    const nearest = (pixel) => {
      const distances = stops.map((a) => Math.abs(x.place(a) - pixel));
      return distances.indexOf(Math.min(...distances));
    };
    const pointed = (event) => {
      const { left, top } = this.#canvas.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    const step = (event) => {
      const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!move) return;
      event.preventDefault();
      read(Math.min(Math.max(stop + move, 0), stops.length - 1));
    };
    const pick = (event) => {
      const [left, top] = pointed(event);
      plot.onPick?.(x.valueAt(left), y.valueAt(top));
    };

    const size = {
      x: box.left - 3,
      y: box.top - 3,
      width: box.right - box.left + 6,
      height: box.bottom - box.top + 6,
    };
    fill(
      this.#canvas,
      svg(
        "svg",
        {
          width,
          height,
          role: "img",
          tabindex: 0,
          class: plot.onPick && "pickable",
          "aria-label": `${this.title}: ${plot.y.label} against ${plot.x.label}`,
          onpointermove: (event) => read(nearest(pointed(event)[0])),
          onpointerleave: () => read(-1),
          onblur: () => read(-1),
          onkeydown: step,
          onclick: pick,
        },
        frame(plot, x, y, box),
        // An inner svg clips what leaves the frame.
        svg(
          "svg",
          { ...size, viewBox: Object.values(size).join(" ") },
          series.map((it) => shapes(it, x, y)),
        ),
        cursor,
        marks.map((it) => mark(it, x, y, box)),
      ),
    );
    read(-1);
  }
}
