// The tree at the chosen moment, and the events around it.

const MOST_TREE_ROWS = 400;
const EVENTS_EACH_WAY = 100;

/**
 * @param {string} name
 * @param {string} text
 */
function element(name, text) {
  const made = document.createElement(name);
  made.textContent = text;
  return made;
}

/** @param {Row} row */
function treeLine(row) {
  const reign = data.reigns[row.sid]?.findLast((reign) => reign.from <= now());
  if (row.kind === "session") {
    return `session ${row.sid}, ${reign?.tty ?? "no terminal"}`;
  }
  if (row.kind === "group") {
    const place = reign?.pgid === row.pgid ? ", foreground" : ", background";
    return `  group ${row.pgid}${reign?.tty ? place : ""}`;
  }
  const lane = data.lanes[row.lane];
  const state = row.phase.state === "running" ? "" : `${row.phase.state.toUpperCase()} `;
  return `    ${role(row.lane)}${state}${lane.name} (${lane.pid}), child of ${row.phase.ppid}  ${lane.command}`;
}

function drawTree() {
  const time = now();
  const rows = arrange((lane) =>
    lane.until < time ? undefined : lane.phases.findLast((phase) => phase.from <= time),
  );
  const lines = rows.slice(0, MOST_TREE_ROWS).map(treeLine);
  if (rows.length > MOST_TREE_ROWS) {
    lines.push(`${rows.length - MOST_TREE_ROWS} more; search to narrow them`);
  }
  byId("tree", HTMLUListElement).replaceChildren(...lines.map((line) => element("li", line)));
}

/** The events of the chosen process, or else of the lanes that are shown, by their indexes. */
function listedEvents() {
  const shown = data.lanes.map((_, lane) =>
    view.lane === undefined ? isShown(lane) : lane === view.lane,
  );
  const indexes = [...data.events.keys()];
  return indexes.filter((index) => {
    const event = data.events[index];
    return (
      shown[event.lane ?? -1] ||
      (view.lane === undefined && view.mark?.evidence.includes(event.seq))
    );
  });
}

/** @param {number} index */
function eventItem(index) {
  const event = data.events[index];
  const isEvidence = view.mark?.evidence.includes(event.seq) ?? false;
  const button = element(
    "button",
    `${isEvidence ? "★" : "\u00a0"} ${clock(event.time)} ${event.text}`,
  );
  button.classList.toggle("evidence", isEvidence);
  button.tabIndex = index === view.event ? 0 : -1;
  if (index === view.event) {
    button.setAttribute("aria-current", "time");
  }
  button.addEventListener("click", () => goTo(index));
  const item = element("li", "");
  item.append(button);
  return item;
}

function drawEvents() {
  const lane = data.lanes[view.lane ?? -1];
  const title = lane
    ? `${lane.name} (${lane.pid}) ${lane.fate}`
    : "Events (★ is the finding's evidence)";
  byId("events-title", HTMLHeadingElement).textContent = title;
  const listed = listedEvents();
  const here = Math.max(
    listed.findLastIndex((index) => index <= view.event),
    0,
  );
  const first = Math.max(here - EVENTS_EACH_WAY, 0);
  const items = listed.slice(first, here + EVENTS_EACH_WAY).map(eventItem);
  const list = byId("events", HTMLOListElement);
  list.replaceChildren(...items);
  list.scrollTop = (items[here - first]?.offsetTop ?? 0) - list.offsetTop - list.clientHeight / 2;
}
