// The trace, and what the reader has chosen in it. The page joins these files into one script.

/**
 * @typedef {{from: number, state: string, ppid: number, pgid: number, sid: number}} Phase
 * @typedef {{pid: number, name: string, command: string, fate: string, phases: Phase[], until: number}} Lane
 * @typedef {{time: number, seq: number, from: number | null, to: number, label: string}} Arrow
 * @typedef {{from: number, tty: string | null, pgid: number | null}} Reign
 * @typedef {{time: number, seq: number, lane: number | null, text: string}} Line
 * @typedef {{time: number, culprit: number | null, subjects: number[], evidence: number[]}} Mark
 * @typedef {{from: number, until: number, label: string}} Hole
 * @typedef {{lanes: Lane[], arrows: Arrow[], reigns: Record<number, Reign[]>, events: Line[], marks: Mark[], holes: Hole[], offset: number}} Data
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
  /** The moment, as the index of the last event that has happened. */
  event: 0,
  from: start,
  until: end,
  /** @type {Mark | undefined} */
  mark: undefined,
  /** @type {number | undefined} */
  lane: undefined,
  search: "",
  involvedOnly: false,
  /** @type {Row[]} */
  rows: [],
};

function now() {
  return data.events[view.event]?.time ?? start;
}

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

/** @param {number} index */
function isShown(index) {
  if (view.search === "") {
    return !view.involvedOnly || !view.mark || role(index) !== "";
  }
  const lane = data.lanes[index];
  return `${lane.pid} ${lane.name} ${lane.command}`.toLowerCase().includes(view.search);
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
