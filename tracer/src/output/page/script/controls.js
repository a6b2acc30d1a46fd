// What the keys, the mouse and the controls do.

/** @param {number} factor */
function zoom(factor) {
  frame(view.time, (view.until - view.from) * factor);
  drawTimeline();
}

/** @param {number} index */
function goTo(index) {
  view.event = Math.max(Math.min(index, data.events.length - 1), 0);
  view.time = data.events[view.event]?.time ?? start;
  if (view.time < view.from || view.time > view.until) {
    frame(view.time, view.until - view.from);
  }
  draw();
}

/** @param {number | undefined} lane */
function pick(lane) {
  view.lane = lane;
  // A finding keeps its moment. Elsewhere, the view goes to the time of the process.
  if (lane !== undefined && !view.mark && !phaseNow(data.lanes[lane])) {
    stageLife(lane);
  }
  relist();
  remember(false);
}

/** @param {number} by */
function stepLane(by) {
  const lanes = view.rows.filter((row) => row.kind === "process").map((row) => row.lane);
  pick(
    view.lane === undefined
      ? (leadingLane() ?? lanes[0])
      : (lanes[lanes.indexOf(view.lane) + by] ?? view.lane),
  );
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

/** @param {number} by */
function stepFinding(by) {
  const mark = data.marks[(view.mark ? data.marks.indexOf(view.mark) : -1) + by];
  if (mark) {
    const isExploring = explorer.contains(document.activeElement);
    location.hash = isExploring ? addressOf(mark, undefined) : `#card-${mark.id}`;
  }
}

/** @typedef {Record<string, (() => void) | undefined>} Keys */

/** @type {Keys} */
const PAGE_KEYS = {
  "/": () => {
    explorer.scrollIntoView();
    searchBox.focus();
  },
  n: () => stepFinding(1),
  p: () => stepFinding(-1),
  "+": () => zoom(0.5),
  "=": () => zoom(0.5),
  "-": () => zoom(2),
};

/** @type {Keys} */
const LANE_KEYS = {
  ArrowLeft: () => stepEvent(-1),
  ArrowRight: () => stepEvent(1),
  ArrowUp: () => stepLane(-1),
  ArrowDown: () => stepLane(1),
  Home: () => goTo(0),
  End: () => goTo(data.events.length),
  Escape: () => pick(undefined),
};

/** @type {Keys} */
const EVENT_KEYS = { ...LANE_KEYS, ArrowUp: LANE_KEYS.ArrowLeft, ArrowDown: LANE_KEYS.ArrowRight };

/** @type {Keys} */
const SEARCH_KEYS = {
  Enter: () => {
    if (view.lane !== undefined) {
      remember(true);
      explorer.scrollIntoView();
      scroller.focus({ preventScroll: true });
    }
  },
};

/** @param {Element | null} focus */
function keysAt(focus) {
  if (focus === searchBox) {
    return SEARCH_KEYS;
  }
  if (focus?.closest(".lines")) {
    return { ...PAGE_KEYS, ...EVENT_KEYS };
  }
  return focus === scroller ? { ...PAGE_KEYS, ...LANE_KEYS } : PAGE_KEYS;
}

document.addEventListener("keydown", (event) => {
  const action = keysAt(document.activeElement)[event.key];
  if (action && !event.ctrlKey && !event.metaKey && !event.altKey) {
    event.preventDefault();
    action();
  }
});

plot.addEventListener("click", (event) => {
  const corner = plot.getBoundingClientRect();
  const x = event.clientX - corner.left;
  const row = view.rows[Math.floor((event.clientY - corner.top + scroller.scrollTop) / ROW)];
  if (x >= labelWidth()) {
    goTo(countBefore(data.events, timeAt(x)) - 1);
  }
  pick(row?.kind === "process" ? row.lane : undefined);
});

searchBox.addEventListener("input", () => {
  if (searchBox.value === "") {
    showAddress();
  } else {
    showSearch(searchBox.value.trim());
  }
});

everyone.addEventListener("change", () => {
  view.everyone = everyone.checked;
  relist();
});

// A link to the present URL changes nothing, so the browser does not report it.
document.addEventListener("click", (event) => {
  if (event.target instanceof HTMLAnchorElement && event.target.hash === location.hash) {
    event.preventDefault();
    arrive();
  }
});

byId("zoom-in", HTMLButtonElement).addEventListener("click", () => zoom(0.5));
byId("zoom-out", HTMLButtonElement).addEventListener("click", () => zoom(2));
byId("zoom-all", HTMLButtonElement).addEventListener("click", () => zoom(Number.POSITIVE_INFINITY));
slider.addEventListener("input", () => goTo(slider.valueAsNumber));
scroller.addEventListener("scroll", drawTimeline);
window.addEventListener("resize", drawTimeline);
window.addEventListener("hashchange", arrive);

// The browser's own scrolling at Back would undo that of `arrive`.
history.scrollRestoration = "manual";
slider.max = String(Math.max(data.events.length - 1, 0));
if (location.hash) {
  arrive();
} else {
  showAddress();
}
