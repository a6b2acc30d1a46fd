// Draws the lanes that are in sight, and no others.

const ROW = 22;
const MOST_HOLES = 3;
/** @type {[number, string][]} */
const UNITS = [
  [3_600_000_000, "h"],
  [60_000_000, "min"],
  [1_000_000, "s"],
  [1000, "ms"],
];
const scroller = byId("lanes", HTMLDivElement);
const plot = byId("plot", SVGSVGElement);
const ruler = document.createElement("canvas").getContext("2d");

/**
 * @param {Element} parent
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @param {string} [text]
 */
function shape(parent, name, attributes, text = "") {
  const element = document.createElementNS(plot.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) {
    element.setAttribute(key, String(value));
  }
  element.textContent = text;
  parent.append(element);
  return element;
}

/**
 * It measures bold text, which is the widest.
 * @param {string} text
 */
function widthOf(text) {
  if (!ruler) {
    return text.length * 9;
  }
  ruler.font = "bold 12px system-ui, sans-serif";
  return ruler.measureText(text).width;
}

/**
 * Cuts `text` so that it fits into `room` together with `ending`, which is never cut.
 * @param {string} text
 * @param {string} ending
 * @param {number} room
 */
function fit(text, ending, room) {
  const letters = [...text];
  let line = text + ending;
  while (widthOf(line) > room && letters.pop()) {
    line = `${letters.join("")}…${ending}`;
  }
  return line;
}

function labelWidth() {
  return Math.min(260, scroller.clientWidth * 0.42);
}

function plotWidth() {
  return scroller.clientWidth - labelWidth() - 12;
}

/** @param {number} time */
function xOf(time) {
  const share = (time - view.from) / (view.until - view.from);
  return labelWidth() + Math.min(Math.max(share, 0), 1) * plotWidth();
}

/** @param {number} x */
function timeAt(x) {
  return view.from + ((x - labelWidth()) / plotWidth()) * (view.until - view.from);
}

/**
 * @param {{from: number, until: number, y: number, height: number}} span
 * @param {string} style
 * @param {string} title
 */
function bar({ from, until, y, height }, style, title) {
  if (until < view.from || from > view.until) {
    return;
  }
  const width = Math.max(xOf(until) - xOf(from), 2);
  const rectangle = shape(plot, "rect", { x: xOf(from), y, width, height, class: style });
  shape(rectangle, "title", {}, title);
  if (style === "foreground" && width > 140) {
    shape(
      plot,
      "text",
      { x: xOf(until) - 6, y: y + height - 3, "text-anchor": "end", class: "label" },
      style,
    );
  }
}

/**
 * @param {Row} row
 * @param {number} y
 */
function drawProcess(row, y) {
  const lane = data.lanes[row.lane];
  const style = role(row.lane) ? "party" : "";
  const title = titleOf(lane);
  const text = fit(role(row.lane) + title.name, ` (${lane.pid})`, labelWidth() - 20);
  const label = shape(plot, "text", { x: 16, y: y + 15, class: `name ${style}` }, text);
  shape(label, "title", {}, data.commands[title.command]);
  lane.phases.forEach((phase, index) => {
    const until = lane.phases[index + 1]?.from ?? lane.until;
    const height = phase.state === "zombie" ? 3 : 14;
    bar({ from: phase.from, until, y: y + (ROW - height) / 2, height }, phase.state, lane.headline);
  });
  if (row.lane === view.lane) {
    shape(plot, "rect", { x: 1, y, width: scroller.clientWidth - 2, height: ROW, class: "picked" });
  }
}

/**
 * @param {Row} row
 * @param {number} y
 */
function drawHeading(row, y) {
  const reigns = data.reigns[row.sid] ?? [];
  if (row.kind === "session") {
    const tty = reigns.find((reign) => reign.tty)?.tty ?? "no terminal";
    shape(plot, "rect", { x: 0, y, width: "100%", height: ROW, class: "band" });
    shape(plot, "text", { x: 4, y: y + 15, class: "session" }, `session ${row.sid}, ${tty}`);
    return;
  }
  shape(plot, "text", { x: 10, y: y + 15, class: "group" }, `group ${row.pgid}`);
  reigns.forEach((reign, index) => {
    if (reign.pgid === row.pgid) {
      const until = reigns[index + 1]?.from ?? end;
      bar({ from: reign.from, until, y: y + 4, height: 14 }, "foreground", `has ${reign.tty}`);
    }
  });
}

/** Ticks count from the chosen moment, because a clock's digits would not fit on a phone. */
function drawAxis() {
  const axis = byId("axis", SVGSVGElement);
  axis.replaceChildren();
  const least = ((view.until - view.from) * Math.max(56, plotWidth() / 10)) / plotWidth();
  const [unit, name] = UNITS.find(([size]) => size <= least * 2) ?? [1, "µs"];
  const power = unit * 10 ** Math.floor(Math.log10(least / unit));
  const step = power * ([1, 2, 3, 5].find((factor) => factor * power >= least) ?? 10);
  const first = Math.ceil((view.from - view.time) / step) * step;
  for (let offset = first; view.time + offset <= view.until; offset += step) {
    const x = xOf(view.time + offset);
    const text =
      offset === 0
        ? "0"
        : `${offset > 0 ? "+" : "−"}${Number((Math.abs(offset) / unit).toFixed(1))} ${name}`;
    const middle = Math.min(x, scroller.offsetWidth - widthOf(text) / 2);
    shape(axis, "text", { x: middle, y: 12, "text-anchor": "middle", class: "tick" }, text);
    shape(axis, "path", { d: `M${x + 1} 15v5`, class: "arrow" });
  }
}

/**
 * Says in words what the picture lacks.
 * @param {number} undrawn How many arrows there was no room for.
 */
function drawStatus(undrawn) {
  const shown = view.rows.filter((row) => row.kind === "process").length;
  const holes = data.holes.filter((hole) => hole.until >= view.from && hole.from <= view.until);
  byId("status", HTMLParagraphElement).textContent = [
    `Processes shown: ${shown} of ${data.lanes.length}.`,
    undrawn > 0 ? `${undrawn} more signals are not drawn. Zoom in to see them.` : "",
    ...holes.slice(0, MOST_HOLES).map((hole) => `At ${clock(hole.from)}, ${hole.label}.`),
    holes.length > MOST_HOLES ? `More holes in this view: ${holes.length - MOST_HOLES}.` : "",
  ].join(" ");
}

function drawTimeline() {
  const extent = Math.max(view.rows.length, 2) * ROW;
  byId("extent", HTMLDivElement).style.height = `${extent}px`;
  const height = scroller.clientHeight;
  plot.style.height = `${height}px`;
  plot.replaceChildren();
  const hatch = shape(plot, "pattern", {
    id: "hatch",
    width: 6,
    height: 6,
    patternUnits: "userSpaceOnUse",
    patternTransform: "rotate(45)",
  });
  shape(hatch, "path", { d: "M3 0V6", class: "hatch" });
  for (const hole of data.holes) {
    bar({ ...hole, y: 0, height }, "hole", hole.label);
  }
  const first = Math.floor(scroller.scrollTop / ROW);
  view.rows.slice(first, first + Math.ceil(height / ROW) + 1).forEach((row, index) => {
    const y = (first + index) * ROW - scroller.scrollTop;
    if (row.kind === "process") {
      drawProcess(row, y);
    } else {
      drawHeading(row, y);
    }
  });
  if (view.rows.length === 0) {
    shape(plot, "text", { x: 8, y: 26 }, "No process matches.");
  }
  shape(plot, "path", { d: `M${xOf(view.time)} 0V${height}`, class: "cursor" });
  drawStatus(drawArrows());
  drawAxis();
}
