// Sample paths of the queue, over the plot of its mean. solver/sample_paths.js draws them. The
// latest single one is also shown as customers, and as a ring on the level that it is in.

const PATHS_AT_ONCE = 20;
const MOST_PATHS = 200;
/** More than so many servers, or waiting customers, are shown as a number. */
const MOST_FIGURES = 15;

/** The index of the last event of a sample path at or before a time. */
function eventAt(path, time) {
  return Math.max(countUpTo(path.times, time) - 1, 0);
}

class SamplePaths {
  /** `settings()` gives those that are on screen. */
  constructor(page, model, settings) {
    this.page = page;
    this.settings = settings;
    this.solver = new Solver(model);
    this.paths = [];
    /** The one that is shown as customers. */
    this.followed = null;
    byId("one-path").addEventListener("click", () => this.add(1));
    byId("many-paths").addEventListener("click", () => this.add(PATHS_AT_ONCE));
    byId("clear-paths").addEventListener("click", () => this.clear());
    page.onShow = (position) => this.show(position);
    this.show(page.position);
  }

  add(count) {
    const { page } = this;
    this.solver.ask({ settings: this.settings(), pathCount: count }, ({ result, refusal }) => {
      if (refusal) return byId("story").replaceChildren(refusal);
      this.paths = [...this.paths, ...result].slice(-MOST_PATHS);
      if (count === 1) this.followed = result[0];
      this.draw();
      if (count === 1) page.playFromStart();
    });
  }

  clear() {
    this.solver.stop();
    this.paths = [];
    this.followed = null;
    this.draw();
  }

  draw() {
    byId("clear-paths").disabled = this.paths.length === 0;
    byId("crowd").hidden = !this.followed;
    byId("story").textContent = "";
    this.page.showSamplePaths(this.paths, this.followed);
  }

  show(position) {
    const { sheet, run } = this.page;
    const card = byId("sample-paths");
    card.hidden = !sheet.bars; // a network's overview has no number present of its own
    const path = this.followed;
    const time = between(run.timeline.times, position);
    if (card.hidden || !path) return sheet.diagram.ring(() => false);
    const event = eventAt(path, time);
    const { present, waiting, servers } = path.stations.get(sheet.content.station);
    const isInState = ([name, value]) => path.states[name]?.[event] === value;
    sheet.diagram.ring((level) => {
      if (level.hides) {
        const [first, last] = level.hides;
        return present[event] >= first && present[event] <= (last ?? Infinity);
      }
      if (level.state) return Object.entries(level.state).every(isInState);
      return level.present === present[event];
    });

    let [joined, left] = [0, 0];
    for (let i = 1; i <= event; i++) {
      joined += Math.max(present[i] - present[i - 1], 0);
      left += Math.max(present[i - 1] - present[i], 0);
    }
    const inLine = Math.round(waiting[event]);
    const served = present[event] - inLine;
    const idle = Number.isFinite(servers[event]) ? Math.ceil(servers[event]) - served : 0;
    drawFigures(card.querySelector(".waiting"), inLine, 0);
    drawFigures(card.querySelector(".serving"), served, Math.max(idle, 0));
    byId("story").textContent =
      `${inLine} waiting, ${served} being served.\n` +
      `${joined.toLocaleString("en")} have joined, ${left.toLocaleString("en")} have left.`;
  }
}

/** A figure for each customer, and an empty place for each idle server. */
function drawFigures(row, customers, idle) {
  const shown = Math.min(customers, MOST_FIGURES);
  const places = Math.min(shown + idle, MOST_FIGURES);
  while (row.children.length > places) row.lastChild.remove();
  while (row.children.length < places) add(row, "i");
  [...row.children].forEach((place, i) => place.classList.toggle("customer", i < shown));
  row.dataset.more = customers > shown ? `+${customers - shown}` : "";
}
