// The lists: the evidence, the story of a process, the tree at the chosen moment, and the events.

const MOST_TREE_ROWS = 400;
const MOST_CHILDREN = 30;
const EVENTS_EACH_WAY = 100;
const eventList = byId("events", HTMLOListElement);

/**
 * Strings always become text, and never markup.
 * @param {string} name
 * @param {(string | Node)[]} content
 */
function element(name, ...content) {
  const made = document.createElement(name);
  made.append(...content);
  return made;
}

/**
 * Cuts a list down to what surrounds one item, and says how much is missing at each end.
 * @template T
 * @param {HTMLElement} list
 * @param {T[]} items
 * @param {{middle: number, reach: number, noun: string}} window
 * @param {(item: T) => string | Node} show
 */
function fillAround(list, items, { middle, reach, noun }, show) {
  const first = Math.max(Math.min(middle - reach, items.length - 2 * reach), 0);
  const kept = items.slice(first, first + 2 * reach).map((item) => element("li", show(item)));
  const note = (/** @type {number} */ count, /** @type {string} */ side) =>
    count > 0 ? [element("li", element("i", `${noun} ${side}, not listed: ${count}`))] : [];
  const after = items.length - first - kept.length;
  list.replaceChildren(...note(first, "above"), ...kept, ...note(after, "below"));
  list.scrollTop = (kept[middle - first]?.offsetTop ?? 0) - list.clientHeight / 2;
}

/** @param {number} lane */
function nameOf(lane) {
  return `${titleOf(data.lanes[lane]).name} (${data.lanes[lane].pid})`;
}

/** @param {Row} row */
function treeLine(row) {
  const reign = data.reigns[row.sid]?.findLast((reign) => reign.from <= view.time);
  if (row.kind === "session") {
    return `session ${row.sid}, ${reign?.tty ?? "no terminal"}`;
  }
  if (row.kind === "group") {
    const place = reign?.pgid === row.pgid ? ", foreground" : ", background";
    return `  group ${row.pgid}${reign?.tty ? place : ""}`;
  }
  const line = data.commands[titleOf(data.lanes[row.lane]).command];
  const command = line.replace(/^(.{80}).+/u, "$1…");
  const state = row.phase.state === "running" ? "" : `${row.phase.state.toUpperCase()} `;
  return `    ${role(row.lane)}${state}${nameOf(row.lane)}, child of ${row.phase.ppid}  ${command}`;
}

function drawTree() {
  const rows = arrange(phaseNow);
  const chosen = view.lane ?? leadingLane();
  const lines = rows.map(treeLine);
  const lane = data.lanes[chosen ?? -1];
  if (chosen !== undefined && !phaseNow(lane)) {
    const why = lane.until < view.time ? "is gone by then" : "has not started yet";
    lines.unshift(`${role(chosen)}${nameOf(chosen)} ${why}`);
  }
  const middle = rows.findIndex((row) => row.kind === "process" && row.lane === chosen);
  const window = { middle, reach: MOST_TREE_ROWS / 2, noun: "Rows" };
  fillAround(byId("tree", HTMLUListElement), lines, window, (line) => line);
}

/** The events of the chosen process, or else of the lanes that are shown, by their indexes. */
function listedEvents() {
  return [...data.events.keys()].filter((index) => {
    const event = data.events[index];
    return view.lane === undefined
      ? isShown(event.lane) || isEvidence(event)
      : event.lane === view.lane || event.by === view.lane;
  });
}

/**
 * @param {Act} event
 * @param {() => void} action
 */
function eventButton(event, action) {
  const star = isEvidence(event) ? "★" : "\u00a0";
  const button = element("button", `${star} ${clock(event.time)} ${event.text}`);
  button.classList.toggle("evidence", isEvidence(event));
  button.addEventListener("click", action);
  return button;
}

function drawEvents() {
  const title = view.lane === undefined ? "Events" : `Events of ${nameOf(view.lane)}`;
  byId("events-title", HTMLHeadingElement).textContent = title;
  const listed = listedEvents();
  const middle = Math.max(
    listed.findLastIndex((index) => index <= view.event),
    0,
  );
  const hadFocus = eventList.contains(document.activeElement);
  fillAround(eventList, listed, { middle, reach: EVENTS_EACH_WAY, noun: "Events" }, (index) => {
    const button = eventButton(data.events[index], () => goTo(index));
    button.tabIndex = index === listed[middle] ? 0 : -1;
    button.ariaCurrent = index === view.event ? "time" : null;
    return button;
  });
  const current = eventList.querySelector("[tabindex='0']");
  if (hadFocus && current instanceof HTMLElement) {
    current.focus({ preventScroll: true });
    current.scrollIntoView({ block: "nearest" });
  }
}

/** A signal to a group is one event for each member, and they all have the same sentence. */
function drawEvidence() {
  const acts = (view.mark?.evidence ?? []).filter(
    (act, index, all) => act.text !== all[index - 1]?.text,
  );
  const buttons = acts.map((act) => eventButton(act, () => goTo(eventOf(act))));
  byId("evidence", HTMLOListElement).replaceChildren(
    ...buttons.map((button) => element("li", button)),
  );
}

/**
 * @param {string} opening
 * @param {number[]} lanes
 */
function relatives(opening, lanes) {
  const links = lanes.slice(0, MOST_CHILDREN).flatMap((lane, index) => {
    const { titles, pid } = data.lanes[lane];
    const link = element("a", `${titles.at(-1)?.name} (${pid})`);
    link.setAttribute("href", addressOf(undefined, lane));
    return [index > 0 ? ", " : "", link];
  });
  const more = lanes.length > MOST_CHILDREN ? ` and ${lanes.length - MOST_CHILDREN} more` : "";
  return lanes.length > 0 ? element("p", opening, ...links, `${more}.`) : "";
}

function drawStory() {
  const story = byId("story", HTMLDivElement);
  if (view.lane === undefined) {
    story.replaceChildren();
    return;
  }
  const { headline, titles, steps, cut, parent } = data.lanes[view.lane];
  const names = [...new Set(titles.map((title) => title.name))];
  const lines = steps.map(([time, text]) => element("li", element("time", clock(time)), " ", text));
  story.replaceChildren(
    element("h2", headline),
    element("code", data.commands[titles[titles.length - 1].command]),
    names.length > 1 ? element("p", `Its names, in order: ${names.join(", ")}.`) : "",
    cut ? element("p", "Some of its earlier steps are not listed here.") : "",
    element("ol", ...lines),
    relatives("It was started by ", parent === null ? [] : [parent]),
    relatives("Its children: ", childrenOf(view.lane)),
  );
}
