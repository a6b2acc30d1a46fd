// Draws the lanes that are in sight, and no others.

const ROW = 22;
const MOST_ARROWS = 600;
const scroller = byId("lanes", HTMLDivElement);
const plot = byId("plot", SVGSVGElement);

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

function labelWidth() {
  return Math.min(260, scroller.clientWidth / 3);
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
  if ((style === "stopped" || style === "foreground") && width > 140) {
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
  const label = shape(
    plot,
    "text",
    { x: 28, y: y + 15, class: style },
    `${role(row.lane)}${lane.name} (${lane.pid})`,
  );
  shape(label, "title", {}, lane.command);
  lane.phases.forEach((phase, index) => {
    const until = lane.phases[index + 1]?.from ?? lane.until;
    const height = phase.state === "zombie" ? 3 : 14;
    bar(
      { from: phase.from, until, y: y + (ROW - height) / 2, height },
      phase.state,
      `${lane.name} ${lane.fate}`,
    );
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
  shape(plot, "text", { x: 16, y: y + 15, class: "group" }, `group ${row.pgid}`);
  reigns.forEach((reign, index) => {
    if (reign.pgid === row.pgid) {
      const until = reigns[index + 1]?.from ?? end;
      bar({ from: reign.from, until, y: y + 4, height: 14 }, "foreground", `has ${reign.tty}`);
    }
  });
}

/** @param {Map<number, number>} middles The height of each lane in sight. */
function drawArrows(middles) {
  const arrows = data.arrows.slice(
    countBefore(data.arrows, view.from),
    countBefore(data.arrows, view.until + 1),
  );
  const inSight = arrows.filter((arrow) => middles.has(arrow.to));
  const isEvidence = (/** @type {Arrow} */ arrow) => view.mark?.evidence.includes(arrow.seq);
  const drawn = [...inSight.filter(isEvidence), ...inSight.filter((arrow) => !isEvidence(arrow))];
  /** @type {Map<number, number[]>} */
  const labelled = new Map();
  for (const arrow of drawn.slice(0, MOST_ARROWS)) {
    const x = xOf(arrow.time);
    const to = middles.get(arrow.to) ?? 0;
    const sender = arrow.from === arrow.to ? undefined : middles.get(arrow.from ?? -1);
    const from = sender ?? to - 14;
    const back = from < to ? -6 : 6;
    const d = `M${x} ${from}V${to}M${x} ${to}l-3 ${back}h6z`;
    const path = shape(plot, "path", { d, class: isEvidence(arrow) ? "arrow evidence" : "arrow" });
    shape(path, "title", {}, arrow.label);
    const taken = labelled.get(arrow.to) ?? [];
    if (taken.every((other) => Math.abs(other - x) > 70)) {
      labelled.set(arrow.to, [...taken, x]);
      const anchor = x > scroller.clientWidth - 80 ? "end" : "start";
      const place = { x: anchor === "end" ? x - 6 : x + 6, y: to + 4, "text-anchor": anchor };
      shape(plot, "text", { ...place, class: "label" }, arrow.label.split(" ")[0]);
    }
  }
}

function drawAxis() {
  const axis = byId("axis", SVGSVGElement);
  axis.replaceChildren();
  for (let x = labelWidth(); x < scroller.clientWidth - 90; x += 160) {
    shape(axis, "text", { x, y: 14, class: "tick" }, `|${clock(timeAt(x))}`);
  }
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
  /** @type {Map<number, number>} */
  const middles = new Map();
  view.rows.slice(first, first + Math.ceil(height / ROW) + 1).forEach((row, index) => {
    const y = (first + index) * ROW - scroller.scrollTop;
    if (row.kind === "process") {
      middles.set(row.lane, y + ROW / 2);
      drawProcess(row, y);
    } else {
      drawHeading(row, y);
    }
  });
  if (view.rows.length === 0) {
    shape(plot, "text", { x: 8, y: 26 }, "No process matches.");
  }
  shape(plot, "path", { d: `M${xOf(now())} 0V${height}`, class: "cursor" });
  drawArrows(middles);
  drawAxis();
}
