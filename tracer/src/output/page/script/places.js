// The places that the reader can be at: a finding, a process or a search. The first two have URLs.

const SHORTEST_VIEW = 200;
/** The effects of a signal come within about this many microseconds. */
const SHORTEST_SCENE = 2000;
const explorer = byId("explorer", HTMLElement);
const slider = byId("time", HTMLInputElement);
const searchBox = byId("search", HTMLInputElement);
const everyone = byId("everyone", HTMLInputElement);

/** A lane's name in a URL: its pid, with a count if an earlier process had that pid too. */
const laneKeys = (() => {
  /** @type {Map<number, number>} */
  const uses = new Map();
  return data.lanes.map(({ pid }) => {
    const count = (uses.get(pid) ?? 0) + 1;
    uses.set(pid, count);
    return count > 1 ? `${pid}.${count}` : String(pid);
  });
})();

/**
 * @param {Mark | undefined} mark
 * @param {number | undefined} lane
 */
function addressOf(mark, lane) {
  const parts = [mark && `finding=${mark.id}`, lane !== undefined && `process=${laneKeys[lane]}`];
  return `#${parts.filter(Boolean).join("&") || "explorer"}`;
}

/** @param {Mark | undefined} mark */
function cardOf(mark) {
  return document.getElementById(`card-${mark?.id}`);
}

/** @returns {number | undefined} */
function leadingLane() {
  return view.mark?.culprit ?? view.mark?.subjects[0];
}

function draw() {
  slider.value = String(view.event);
  slider.setAttribute("aria-valuetext", clock(view.time));
  byId("now", HTMLOutputElement).value = clock(view.time);
  drawTimeline();
  drawTree();
  drawEvents();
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

/**
 * Sets the moment, and fills the view with it and with `times`.
 * @param {number} moment
 * @param {number[]} times
 */
function stage(moment, times) {
  view.time = moment;
  view.event = Math.max(countBefore(data.events, moment + 1) - 1, 0);
  const [first, last] = [Math.min(moment, ...times), Math.max(moment, ...times)];
  frame((first + last) / 2, Math.max((last - first) * 1.6, SHORTEST_SCENE));
}

/**
 * @param {number} lane
 * @param {number} [moment] By default, when it got its last title.
 */
function stageLife(lane, moment) {
  const { titles, phases, until } = data.lanes[lane];
  stage(moment ?? titles[titles.length - 1].from, [phases[0].from, until]);
}

/** Lists the lanes anew, and scrolls to the one that matters most. */
function relist() {
  view.rows = arrange((lane) => lane.phases.at(-1));
  drawStory();
  draw();
  const lane = view.lane ?? leadingLane();
  const top = view.rows.findIndex((row) => row.kind === "process" && row.lane === lane) * ROW;
  if (top < scroller.scrollTop || top + ROW > scroller.scrollTop + scroller.clientHeight) {
    scroller.scrollTop = top - scroller.clientHeight / 2;
    drawTimeline();
  }
}

/**
 * @param {string} title
 * @param {{mark?: Mark, lane?: number, scope?: (number | null)[]}} place
 */
function enter(title, { mark, lane, scope }) {
  cardOf(view.mark)?.classList.remove("chosen");
  cardOf(mark)?.classList.add("chosen");
  view.mark = mark;
  view.lane = lane;
  view.scope = scope && new Set(scope.filter((lane) => lane !== null));
  view.everyone = everyone.checked = !scope;
  everyone.disabled = !scope;
  byId("place", HTMLHeadingElement).textContent = title;
  const back = byId("back", HTMLAnchorElement);
  back.hidden = data.marks.length === 0;
  back.href = mark ? `#card-${mark.id}` : "#findings";
  back.textContent = mark ? "Back to the finding" : "Back to the findings";
  drawEvidence();
  relist();
}

/**
 * @param {Mark} mark
 * @param {number | undefined} lane
 */
function showFinding(mark, lane) {
  const events = data.events.filter((event) =>
    mark.evidence.some((act) => act.seq === event.seq && act.time === event.time),
  );
  const actors = events.flatMap((event) => [event.lane, event.by]);
  // A culprit that is gone by then would otherwise have an empty lane.
  const lastSeen = Math.min(data.lanes[mark.culprit ?? -1]?.until ?? end, mark.time);
  stage(mark.time, [lastSeen, ...mark.evidence.map((act) => act.time)]);
  const title = cardOf(mark)?.querySelector(".title")?.textContent;
  const scope = [mark.culprit, ...mark.subjects, ...mark.chain, ...actors, lane ?? null];
  enter(`Timeline: ${title}`, { mark, lane, scope });
}

/** @param {number} lane */
function showProcess(lane) {
  const senders = data.arrows.filter((arrow) => arrow.to === lane).map((arrow) => arrow.from);
  const scope = [lane, data.lanes[lane].parent, ...childrenOf(lane), ...senders];
  stageLife(lane);
  enter(`Timeline: ${nameOf(lane)}`, { lane, scope });
}

/** @param {string} text */
function showSearch(text) {
  const found = search(text);
  if (found.length > 0) {
    stageLife(found[0].lane, found[0].time);
  }
  enter(`Timeline: search for ${text}`, {
    lane: found[0]?.lane,
    scope: found.map(({ lane }) => lane),
  });
}

/** Shows what the URL names. Returns false if that is no finding and no process. */
function showAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const mark = data.marks.find(({ id }) => String(id) === address.get("finding"));
  const lane = laneKeys.indexOf(address.get("process") ?? "");
  searchBox.value = "";
  if (mark) {
    showFinding(mark, lane < 0 ? undefined : lane);
  } else if (lane >= 0) {
    showProcess(lane);
  } else if (data.marks.length > 0) {
    const named = data.marks.find(({ id }) => location.hash === `#card-${id}`);
    showFinding(named ?? view.mark ?? data.marks[0], undefined);
  } else {
    stage(end, [start]);
    enter("Timeline", {});
  }
  return mark !== undefined || lane >= 0;
}

/** Follows a link, or the browser's Back, and takes the keyboard along. */
function arrive() {
  if (showAddress() || location.hash === "#explorer") {
    explorer.scrollIntoView();
    scroller.focus({ preventScroll: true });
  } else {
    cardOf(view.mark)?.querySelector("a")?.focus({ preventScroll: true });
    cardOf(view.mark)?.scrollIntoView({ block: "nearest" });
  }
}

/**
 * Puts the chosen process into the URL. Steps from lane to lane share one entry of the history.
 * @param {boolean} isNewPlace
 */
function remember(isNewPlace) {
  const address = addressOf(view.mark, view.lane);
  if (address !== location.hash) {
    const isStep = !isNewPlace && /^#(finding=|process=|explorer)/.test(location.hash);
    history[isStep ? "replaceState" : "pushState"](null, "", address);
  }
}
