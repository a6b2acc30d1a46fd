// The trace, and what the reader has chosen in it. The page joins these files into one script.

/**
 * @typedef {{from: number, state: string, ppid: number, pgid: number, sid: number}} Phase
 * @typedef {{from: number, name: string, command: number}} Title
 * @typedef {{pid: number, parent: number | null, titles: Title[], phases: Phase[], until: number, headline: string, steps: [number, string][], cut: boolean}} Lane
 * @typedef {{time: number, seq: number, from: number | null, to: number, signal: string, sender: string}} Arrow
 * @typedef {{from: number, tty: string | null, pgid: number | null}} Reign
 * @typedef {{time: number, seq: number, lane: number | null, by: number | null, text: string}} Line
 * @typedef {{time: number, seq: number, text: string}} Act
 * @typedef {{id: number, time: number, culprit: number | null, subjects: number[], chain: number[], evidence: Act[]}} Mark
 * @typedef {{from: number, until: number, label: string}} Hole
 * @typedef {{lanes: Lane[], commands: string[], arrows: Arrow[], reigns: Record<number, Reign[]>, events: Line[], marks: Mark[], holes: Hole[], offset: number}} Data
 * @typedef {{kind: "session" | "group" | "process", sid: number, pgid: number, lane: number, phase: Phase}} Row
 */

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) {
    throw new Error(`the page lacks ${id}`);
  }
  return found;
}

/** @type {Data} */
const data = JSON.parse(byId("data", HTMLScriptElement).text);
const start = data.events[0]?.time ?? 0;
const end = Math.max(data.events.at(-1)?.time ?? 0, start + 1000);

const view = {
  /** The chosen moment. */
  time: start,
  /** The index of the last event that has happened by then. */
  event: 0,
  from: start,
  until: end,
  /** @type {Mark | undefined} */
  mark: undefined,
  /** @type {number | undefined} */
  lane: undefined,
  /**
   * The lanes of the chosen finding, process or search. Without any, all are shown.
   * @type {Set<number | null> | undefined}
   */
  scope: undefined,
  everyone: false,
  /** @type {Row[]} */
  rows: [],
};

/**
 * How many items of a sorted list come before `time`.
 * @param {{time: number}[]} items
 * @param {number} time
 */
function countBefore(items, time) {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].time < time) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

/** @param {number} time */
function clock(time) {
  const local = new Date(Math.floor(time / 1000) + data.offset * 1000);
  return Number.isNaN(local.getTime()) ? "?" : local.toISOString().slice(-13, -1);
}

/** @param {number} lane */
function role(lane) {
  if (view.mark?.culprit === lane) {
    return "▶ ";
  }
  return view.mark?.subjects.includes(lane) ? "● " : "";
}

/** @param {{time: number, seq: number}} event */
function isEvidence({ time, seq }) {
  return view.mark?.evidence.some((act) => act.seq === seq && act.time === time) ?? false;
}

/**
 * The index of the event that is this act, or else of the last one before it.
 * @param {Act} act
 */
function eventOf({ time, seq }) {
  const exact = data.events.findIndex((event) => event.seq === seq && event.time === time);
  return exact < 0 ? countBefore(data.events, time + 1) - 1 : exact;
}

/** @param {number | null} lane */
function isShown(lane) {
  return view.everyone || (view.scope?.has(lane) ?? true);
}

/**
 * Its title at the chosen moment. Before it starts, that is the one that it is known by later.
 * @param {Lane} lane
 */
function titleOf({ titles }) {
  return titles.findLast((title) => title.from <= view.time) ?? titles[titles.length - 1];
}

/** @param {Lane} lane */
function phaseNow(lane) {
  return lane.until < view.time ? undefined : lane.phases.findLast(({ from }) => from <= view.time);
}

/** @param {number} parent */
function childrenOf(parent) {
  return [...data.lanes.keys()].filter((lane) => data.lanes[lane].parent === parent);
}

/**
 * The lanes that match, each with the time at which it had the matching title. The best come first.
 * @param {string} text
 */
function search(text) {
  const wanted = text.toLowerCase().replace(/, \d+ in its namespace\)/, ")");
  const inCommand = data.commands.map((command) => command.toLowerCase().includes(wanted));
  const found = data.lanes.flatMap(({ pid, parent, titles }, lane) => {
    const ranks = titles.map((title, index) => {
      const name = title.name.toLowerCase();
      const label = `${name} (${pid})`;
      // Every child begins with its parent's title, which says nothing about the child.
      const isOwn = index > 0 || parent === null || titles.length === 1;
      const tests = [
        wanted === label || wanted === String(pid),
        isOwn && wanted === name,
        isOwn && label.includes(wanted),
        isOwn && inCommand[title.command],
        true,
      ];
      return tests.indexOf(true);
    });
    const rank = ranks.reduce((best, other) => Math.min(best, other));
    return rank < 4 ? [{ lane, rank, time: titles[ranks.lastIndexOf(rank)].from }] : [];
  });
  // A parent often has the arguments of its child inside its own, so a shorter line fits better.
  const length = (/** @type {number} */ lane) =>
    data.commands[data.lanes[lane].titles.at(-1)?.command ?? 0].length;
  return found.sort(
    (one, other) =>
      one.rank - other.rank || (one.rank === 3 ? length(one.lane) - length(other.lane) : 0),
  );
}

/**
 * Sessions, their groups and their processes, for the lanes that have a phase.
 * @param {(lane: Lane) => Phase | undefined} phaseOf
 * @returns {Row[]}
 */
function arrange(phaseOf) {
  /** @type {Row[]} */
  const processes = [];
  data.lanes.forEach((lane, index) => {
    const phase = phaseOf(lane);
    if (phase && isShown(index)) {
      processes.push({ kind: "process", sid: phase.sid, pgid: phase.pgid, lane: index, phase });
    }
  });
  processes.sort((one, other) => one.sid - other.sid || one.pgid - other.pgid);
  /** @type {Row[]} */
  const rows = [];
  for (const row of processes) {
    const above = rows.at(-1);
    if (above?.sid !== row.sid) {
      rows.push({ ...row, kind: "session" });
    }
    if (above?.sid !== row.sid || above.pgid !== row.pgid) {
      rows.push({ ...row, kind: "group" });
    }
    rows.push(row);
  }
  return rows;
}
