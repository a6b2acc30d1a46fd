// Draws signals. An arrow comes down or up from its sender's lane, or else from the side.

const MOST_ARROWS = 600;

/** @typedef {{y: number, left: number, right: number}} Space */

/**
 * Puts a label beside its arrow, where it covers no other label.
 * @param {string} text
 * @param {{x: number, y: number}} tip
 * @param {Space[]} taken
 */
function labelArrow(text, { x, y }, taken) {
  const line = fit(text, "", plotWidth());
  const width = widthOf(line) * 0.9;
  const edge = scroller.clientWidth - width - 2;
  const sides = [x + 7, x - 20 - width].filter((left) => left >= labelWidth() && left <= edge);
  const spaces = sides.map((left) => ({ y, left, right: left + width }));
  // On a narrow screen neither side has room, so the label goes above the arrow.
  if (sides.length === 0) {
    const left = Math.max(Math.min(x - width / 2, edge), labelWidth());
    spaces.push({ y: y - 10, left, right: left + width });
  }
  const space = spaces.find(({ y, left, right }) =>
    taken.every((other) => Math.abs(other.y - y) > 11 || other.right < left || other.left > right),
  );
  if (space) {
    taken.push(space);
    shape(plot, "text", { x: space.left, y: space.y + 4, class: "label" }, line);
  }
}

/** Returns how many arrows in sight were left out. */
function drawArrows() {
  /** @type {Map<number | null, number>} */
  const middles = new Map();
  view.rows.forEach((row, index) => {
    if (row.kind === "process") {
      middles.set(row.lane, (index + 0.5) * ROW - scroller.scrollTop);
    }
  });
  const height = scroller.clientHeight;
  const isInSight = (/** @type {number | null} */ lane) => {
    const y = middles.get(lane) ?? -1;
    return y >= 0 && y <= height;
  };
  const arrows = data.arrows
    .slice(countBefore(data.arrows, view.from), countBefore(data.arrows, view.until + 1))
    .filter((arrow) => isInSight(arrow.to));
  const ranked = [...arrows.filter(isEvidence), ...arrows.filter((arrow) => !isEvidence(arrow))];
  /** @type {Space[]} */
  const taken = [];
  // Paths go into one group below the labels, with the evidence on top.
  const paths = shape(plot, "g", {});
  for (const arrow of ranked.slice(0, MOST_ARROWS)) {
    const [x, y] = [xOf(arrow.time), middles.get(arrow.to) ?? 0];
    const from = arrow.from === arrow.to ? undefined : middles.get(arrow.from);
    const d =
      from === undefined
        ? `M${x - 14} ${y}H${x}l-6 -3v6l6 -3`
        : `M${x - 3} ${from}h6m-3 0V${y}l-3 ${from < y ? -6 : 6}h6L${x} ${y}`;
    const path = shape(paths, "path", { d, class: isEvidence(arrow) ? "arrow evidence" : "arrow" });
    paths.prepend(path);
    const whole = `${arrow.signal} from ${arrow.sender}`;
    shape(path, "title", {}, whole);
    const showsSender = from !== undefined && isInSight(arrow.from);
    labelArrow(showsSender ? arrow.signal : whole, { x, y }, taken);
  }
  return ranked.length - MOST_ARROWS;
}
