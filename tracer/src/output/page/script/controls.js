// What the keys, the mouse and the controls do.

const SHORTEST_VIEW = 200;
const cards = [...document.querySelectorAll(".finding")];
const slider = byId("time", HTMLInputElement);
const searchBox = byId("search", HTMLInputElement);
const involved = byId("involved", HTMLInputElement);

function draw() {
  slider.value = String(view.event);
  slider.setAttribute("aria-valuetext", clock(now()));
  byId("now", HTMLOutputElement).value = clock(now());
  drawTimeline();
  drawTree();
  drawEvents();
}

function relist() {
  view.rows = arrange((lane) => lane.phases.at(-1));
  draw();
}

/**
 * @param {number} middle
 * @param {number} length
 */
function frame(middle, length) {
  const fitting = Math.min(Math.max(length, SHORTEST_VIEW), end - start);
  view.from = Math.min(Math.max(middle - fitting / 2, start), end - fitting);
  view.until = view.from + fitting;
}

/** @param {number} factor */
function zoom(factor) {
  frame(now(), (view.until - view.from) * factor);
  drawTimeline();
}

/** @param {number} index */
function goTo(index) {
  view.event = Math.max(Math.min(index, data.events.length - 1), 0);
  if (now() < view.from || now() > view.until) {
    frame(now(), view.until - view.from);
  }
  draw();
}

/** @param {number | null | undefined} lane */
function reveal(lane) {
  const top = view.rows.findIndex((row) => row.kind === "process" && row.lane === lane) * ROW;
  if (top < scroller.scrollTop || top + ROW > scroller.scrollTop + scroller.clientHeight) {
    scroller.scrollTop = top - scroller.clientHeight / 2;
  }
}

/** @param {number} by */
function stepLane(by) {
  const lanes = view.rows.filter((row) => row.kind === "process").map((row) => row.lane);
  view.lane = lanes[lanes.indexOf(view.lane ?? -1) + by] ?? view.lane ?? lanes[0];
  reveal(view.lane);
  draw();
}

/** @param {number} by */
function stepEvent(by) {
  const listed = listedEvents();
  const next =
    by > 0
      ? listed.find((index) => index > view.event)
      : listed.findLast((index) => index < view.event);
  goTo(next ?? view.event);
}

/** @param {number} index */
function choose(index) {
  const mark = data.marks[index];
  if (!mark) {
    return;
  }
  cards.forEach((card, other) => {
    card.classList.toggle("chosen", other === index);
    card.querySelector(".choose")?.setAttribute("aria-pressed", String(other === index));
  });
  view.mark = mark;
  view.lane = undefined;
  view.search = searchBox.value = "";
  // Its cause has taken effect a moment later.
  view.event = Math.max(countBefore(data.events, mark.time + 25_000) - 1, 0);
  const times = data.events
    .filter((event) => mark.evidence.includes(event.seq))
    .map((event) => event.time);
  const first = Math.min(mark.time, ...times);
  const last = Math.max(now(), ...times);
  frame((first + last) / 2, Math.max((last - first) * 3, 20_000));
  relist();
  reveal(mark.culprit ?? mark.subjects[0]);
}

/** @param {number} index */
function visit(index) {
  choose(index);
  byId("explorer", HTMLElement).scrollIntoView();
  scroller.focus({ preventScroll: true });
}

/** @param {number} by */
function stepFinding(by) {
  const index = (view.mark ? data.marks.indexOf(view.mark) : -1) + by;
  choose(index);
  if (!byId("explorer", HTMLElement).contains(document.activeElement)) {
    cards[index]?.querySelector("button")?.focus();
  }
}

/** @type {Map<string, () => void>} */
const PAGE_KEYS = new Map([
  ["/", () => searchBox.focus()],
  ["n", () => stepFinding(1)],
  ["p", () => stepFinding(-1)],
  ["+", () => zoom(0.5)],
  ["=", () => zoom(0.5)],
  ["-", () => zoom(2)],
]);

/** @type {Map<string, () => void>} */
const LANE_KEYS = new Map([
  ["ArrowLeft", () => stepEvent(-1)],
  ["ArrowRight", () => stepEvent(1)],
  ["ArrowUp", () => stepLane(-1)],
  ["ArrowDown", () => stepLane(1)],
  ["Home", () => goTo(0)],
  ["End", () => goTo(data.events.length)],
  [
    "Escape",
    () => {
      view.lane = undefined;
      draw();
    },
  ],
]);

document.addEventListener("keydown", (event) => {
  if (event.target === searchBox || event.ctrlKey || event.metaKey || event.altKey) {
    return;
  }
  const action =
    PAGE_KEYS.get(event.key) ?? (event.target === scroller ? LANE_KEYS.get(event.key) : undefined);
  if (action) {
    event.preventDefault();
    action();
  }
});

plot.addEventListener("click", (event) => {
  const corner = plot.getBoundingClientRect();
  const x = event.clientX - corner.left;
  const row = view.rows[Math.floor((event.clientY - corner.top + scroller.scrollTop) / ROW)];
  view.lane = row?.kind === "process" ? row.lane : undefined;
  goTo(x < labelWidth() ? view.event : countBefore(data.events, timeAt(x)) - 1);
});

searchBox.addEventListener("input", () => {
  view.search = searchBox.value.trim().toLowerCase();
  view.lane = undefined;
  relist();
});

involved.addEventListener("change", () => {
  view.involvedOnly = involved.checked;
  relist();
});

cards.forEach((card, index) => {
  card.querySelector(".choose")?.addEventListener("click", () => visit(index));
});
byId("zoom-in", HTMLButtonElement).addEventListener("click", () => zoom(0.5));
byId("zoom-out", HTMLButtonElement).addEventListener("click", () => zoom(2));
byId("zoom-all", HTMLButtonElement).addEventListener("click", () => zoom(Number.POSITIVE_INFINITY));
slider.addEventListener("input", () => goTo(slider.valueAsNumber));
scroller.addEventListener("scroll", drawTimeline);
window.addEventListener("resize", drawTimeline);

slider.max = String(Math.max(data.events.length - 1, 0));
if (data.marks.length > 0) {
  choose(0);
} else {
  relist();
}
