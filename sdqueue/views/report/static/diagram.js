// Brings a diagram to life: levels fill, pipes thicken, and any part can be selected.

const BORE = { pipe: 11, arc: 5 };
const WAYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
/** A full level stands for this many times what the likeliest state holds ... */
const BRIM_HEADROOM = 1.2;
/** ... during this share of the run. */
const USUAL_SHARE_OF_LEVELS = 0.95;
/** In pixels a second: the marks in the thinnest pipe, and how much faster in the widest. */
const SLOWEST_DRIFT = 8;
const EXTRA_DRIFT = 50;
/** For the arrow keys, a step to the side counts this many times a step ahead. */
const SIDEWAYS_COST = 2.5;

/** The outline of what a level holds when it is this full. */
function contents(tank, share) {
  const size = (name) => Number(tank.getAttribute(name));
  if (tank.tagName === "rect") {
    const depth = share * size("height");
    const bottom = size("y") + size("height");
    return `M${size("x")},${bottom}h${size("width")}v${-depth}h${-size("width")}Z`;
  }
  const r = size("r");
  const drop = r * (1 - 2 * Math.min(share, 0.9999));
  const half = Math.sqrt(r * r - drop * drop);
  const start = `${size("cx") - half},${size("cy") + drop}`;
  return `M${start}a${r},${r} 0 ${Number(share > 0.5)} 0 ${2 * half},0Z`;
}

/** A pointer on the inside of a level's left edge, at the height that it would be filled to. */
function pointer(tank, share) {
  const box = tank.getBBox();
  const halfChord = tank.tagName === "rect" ? 0.5 : Math.sqrt(share * (1 - share));
  const x = box.x + (0.5 - halfChord) * box.width;
  const y = box.y + (1 - share) * box.height;
  return `M${x},${y - 4.5}l8,4.5l-8,4.5Z`;
}

function centre(part) {
  const box = part.querySelector("text").getBoundingClientRect();
  return [box.x + box.width / 2, box.y + box.height / 2];
}

class Diagram {
  /** `select` is called with the name of a part, and `open` with that of a station. */
  constructor(figure, parts, select, open) {
    this.figure = figure;
    this.buttons = all(figure, "[data-part]");
    const withSeries = (selector) =>
      all(figure, selector)
        .map((element) => ({ element, ...parts.get(element.dataset.part) }))
        .filter((item) => item.series !== null);
    this.levels = withSeries("[data-part].level");
    this.folds = withSeries("[data-part].folded");
    this.flows = withSeries("[data-part].pipe, [data-part].arc");
    for (const button of this.buttons) {
      const station = () => parts.get(button.dataset.part).opens;
      button.addEventListener("click", () => select(button.dataset.part));
      button.addEventListener("dblclick", () => station() && open(station()));
      button.addEventListener("keydown", (event) => {
        const next = event.key in WAYS ? this.beside(button, WAYS[event.key]) : button;
        if (!(event.key in WAYS || event.key === "Enter" || event.key === " ")) return;
        event.preventDefault();
        next.focus();
        select(next.dataset.part);
      });
    }
  }

  /** Takes the values of a run, and finds the scales to draw them to. */
  load(run) {
    if (run === this.run) return;
    this.run = run;
    for (const item of [...this.levels, ...this.folds, ...this.flows]) {
      item.values = run.series[item.series];
      item.first = run.first?.series[item.series] ?? null;
    }
    this.chooseScales(run);
    this.describeScales();
  }

  /**
   * Gives each level and flow the value, `most`, at which it is drawn full. Probabilities share one
   * scale, and so do customers. Any other level or flow has a scale to itself.
   */
  chooseScales(run) {
    for (const items of [this.levels, this.flows]) {
      for (const item of items) {
        const like = item.scale ? items.filter((other) => other.scale === item.scale) : [item];
        if (item !== like[0]) {
          item.most = like[0].most;
          continue;
        }
        // The first run counts too, so that a pipe which carries less is seen to grow thinner.
        const values = like.flatMap((other) => [other.values, other.first]);
        const [low, high] = extent(values);
        item.most = Math.max(high, -low) || 1;
        if (item.scale !== "probability" || items !== this.levels) continue;
        const usual = usualPeak(values, run.timeline, USUAL_SHARE_OF_LEVELS);
        const brim = Math.min(item.most, BRIM_HEADROOM * usual || 1);
        const digit = 10 ** Math.floor(Math.log10(brim));
        item.most = Number((Math.ceil(brim / digit - 1e-6) * digit).toPrecision(1));
      }
    }
  }

  /** Writes the scales into the caption. */
  describeScales() {
    const { figure } = this;
    for (const [name, items] of Object.entries({ fullest: this.levels, widest: this.flows })) {
      const most = items.find((item) => item.scale)?.most;
      for (const place of all(figure, `.${name}`)) {
        place.hidden = !most;
        place.querySelector("b").textContent = most ? String(Number(most.toPrecision(3))) : "";
      }
    }
    figure.querySelector(".apart").hidden = this.levels.every((level) => level.scale);
    figure.querySelector(".spills").hidden = this.levels.every(
      ({ values, most }) => extent([values])[1] <= most,
    );
  }

  /** Puts a ring on the levels and ellipses that pass a test. */
  ring(test) {
    for (const level of [...this.levels, ...this.folds]) {
      level.element.classList.toggle("ringed", test(level));
    }
  }

  /** The probability that its levels hold in a run, at a moment. */
  probability(run, position) {
    const states = this.levels.filter((level) => level.scale === "probability");
    return states.reduce((sum, level) => sum + (at(run.series[level.series], position) ?? 0), 0);
  }

  /**
   * The part that an arrow key leads to: the nearest that lies that way, and rather one that is in
   * line.
   */
  beside(button, [dx, dy]) {
    const [x, y] = centre(button);
    const costs = this.buttons.map((other) => {
      const [ox, oy] = centre(other);
      const [along, across] = [(ox - x) * dx + (oy - y) * dy, (ox - x) * dy + (oy - y) * dx];
      return along > 4 ? along + SIDEWAYS_COST * Math.abs(across) : Infinity;
    });
    const least = Math.min(...costs);
    return least < Infinity ? this.buttons[costs.indexOf(least)] : button;
  }

  /** The numbers present whose levels are drawn. */
  get numbers() {
    return this.levels.map((level) => level.present).filter((present) => present !== null);
  }

  has(name) {
    return this.buttons.some((button) => button.dataset.part === name);
  }

  /** The diagram is one stop for the Tab key: the selected part, or else the first. */
  mark(name) {
    const chosen = this.buttons.find((button) => button.dataset.part === name);
    for (const button of this.buttons) {
      set(button, {
        "aria-pressed": button === chosen,
        tabindex: button === (chosen ?? this.buttons[0]) ? 0 : -1,
      });
    }
  }

  /**
   * `elapsed` is the seconds played since the last call, by which the marks in the pipes move on.
   */
  show(position, elapsed) {
    for (const { element, values, first, most, scale } of this.levels) {
      const share = (between(values, position) ?? 0) / most;
      set(element.querySelector(".water"), {
        d: contents(element.querySelector(".tank"), clamp(share, 0, 1)),
      });
      const firstShare = (between(first, position) ?? 0) / most;
      const mark =
        first !== null ? pointer(element.querySelector(".tank"), clamp(firstShare, 0, 1)) : "";
      element.querySelector(".mark")?.setAttribute("d", mark);
      element.classList.toggle("overfull", share > 1);
      element.querySelector(".value").textContent = brief(
        at(values, position),
        scale === "probability",
      );
    }
    for (const { element, values } of this.folds) {
      element.querySelector(".value").textContent = at(values, position)?.toFixed(3) ?? "–";
    }
    for (const flow of this.flows) {
      const value = between(flow.values, position) ?? 0;
      // As with a real pipe, it is the cross-section that is in proportion to the flow.
      const share = Math.sqrt(Math.abs(value) / flow.most);
      const speed = SLOWEST_DRIFT + EXTRA_DRIFT * share;
      flow.drift = (flow.drift ?? 0) - Math.sign(value) * elapsed * speed;
      flow.element.style.setProperty(
        "--bore",
        `${share * BORE[flow.element.matches(".pipe") ? "pipe" : "arc"]}px`,
      );
      flow.element.style.setProperty("--drift", `${flow.drift}px`);
    }
  }
}
