// The plots through time and the bar chart of P_n, drawn at the size that they are shown in.

/** An axis reaches this many times the highest value. */
const AXIS_HEADROOM = 1.05;
/** The bar chart's axis is high enough for this share of the run. */
const USUAL_SHARE_OF_BARS = 0.8;
/** In ems, about. */
const LETTER_WIDTH = 0.6;

/** The points of a line as unbroken lists. A point is false where the line has no value. */
function betweenGaps(points) {
  const pieces = [];
  points.forEach((point, i) => {
    if (point && !points[i - 1]) pieces.push([]);
    if (point) pieces.at(-1).push(point);
  });
  return pieces;
}

/** A figure's SVG, with a vertical axis. It is drawn afresh whenever its size changes. */
class Chart {
  constructor(figure, { hasTitle = true } = {}) {
    this.hasTitle = hasTitle;
    this.svg = figure.querySelector(".chart");
    this.position = 0;
    new ResizeObserver(() => this.show(this.position)).observe(this.svg.parentElement);
  }

  /** Draws it afresh, because what it shows has changed. */
  refresh() {
    this.width = 0;
    this.show(this.position);
  }

  show(position) {
    const { clientWidth: width, clientHeight: height } = this.svg.parentElement;
    this.position = position;
    if (!width) return;
    if (width !== this.width || height !== this.height) {
      const em = parseFloat(getComputedStyle(this.svg).fontSize);
      this.width = width;
      this.height = height;
      this.em = em;
      this.left = 3.3 * em;
      this.right = width - 1.5 * em;
      this.top = 0.7 * em;
      this.bottom = height - (this.hasTitle ? 3 : 1.8) * em;
      this.svg.replaceChildren();
      this.grid = add(this.svg, "g", { class: "grid" });
      this.draw();
    }
    this.move(position);
  }

  /** Draws the lines of the grid, and returns the height of a value. */
  scale(low, high, mostLines = 5.5) {
    const y = (value) => this.bottom - ((value - low) / (high - low)) * (this.bottom - this.top);
    this.grid.replaceChildren();
    for (const value of multiples(roundStep((high - low) / mostLines), low, high)) {
      add(this.grid, "line", { x1: this.left, x2: this.right, y1: y(value), y2: y(value) });
      const short =
        Math.abs(value) >= 1e4
          ? value.toLocaleString("en", { notation: "compact" })
          : String(value);
      const text = value && Math.abs(value) < 1e-3 ? value.toExponential() : short;
      add(
        this.grid,
        "text",
        { x: this.left - 6, y: y(value), dy: "0.35em", "text-anchor": "end" },
        text,
      );
    }
    return y;
  }

  axis(ticks, title) {
    const axis = add(this.svg, "g", { class: "axis" });
    add(axis, "line", { x1: this.left, x2: this.right, y1: this.bottom, y2: this.bottom });
    for (const [x, label] of ticks) {
      add(axis, "line", { x1: x, x2: x, y1: this.bottom, y2: this.bottom + 4 });
      const furthest = this.width - (label.length * LETTER_WIDTH * this.em) / 2;
      add(axis, "text", { x: Math.min(x, furthest), y: this.bottom + 1.35 * this.em }, label);
    }
    if (title)
      add(
        axis,
        "text",
        { x: (this.left + this.right) / 2, y: this.height - 0.35 * this.em },
        title,
      );
  }

  /** How far along the horizontal axis a pointer is, from 0 to 1. */
  share(event) {
    return clamp(
      (event.clientX - this.svg.getBoundingClientRect().left - this.left) /
        (this.right - this.left),
      0,
      1,
    );
  }
}

class TimePlot extends Chart {
  /** `seek` is called with the moment that is pointed at. */
  constructor(figure, plot, seek) {
    super(figure);
    this.plot = plot;
    this.least = plot.least;
    this.samplePaths = [];
    const point = (event) => {
      const { start, end } = this.timeline;
      seek(this.timeline.nearest(start + this.share(event) * (end - start)));
    };
    this.svg.addEventListener("click", point);
    this.svg.addEventListener("pointermove", (event) => event.buttons === 1 && point(event));
  }

  load(run) {
    const { plot } = this;
    this.timeline = run.timeline;
    this.lines = plot.lines.map((line) => ({ ...line, values: run.series[line.series] }));
    this.firstLines = run.first
      ? plot.lines.map((line) => ({ ...line, values: run.first.series[line.series] }))
      : [];
    this.margins = this.lines
      .filter((line) => line.margin !== null)
      .map((line) => this.edges(line, run.series[line.margin]));
    this.band = plot.band?.map((index) => run.series[index]);
    this.refresh();
  }

  /**
   * Sample paths to draw, as the number present at a station. The one that is followed is drawn up
   * to the moment shown.
   */
  setSamplePaths({ all: paths, followed }, station) {
    this.samplePaths = paths.map((path) => ({
      times: path.times,
      present: path.stations.get(station).present,
      isFollowed: path === followed,
    }));
  }

  outlineOf({ times, present }, until) {
    let d = `M${this.x(times[0])},${this.y(present[0])}`;
    for (let i = 1; i < times.length && times[i] <= until; i++) {
      if (present[i] !== present[i - 1])
        d += `H${this.x(times[i]).toFixed(1)}V${this.y(present[i]).toFixed(1)}`;
    }
    return `${d}H${this.x(until)}`;
  }

  /** The lower and the upper edge of a simulated line's margin. */
  edges(line, margin) {
    const highest = this.least || Infinity; // only a plot of shares has a least height, which is 1
    const edge = (sign) =>
      this.timeline.times.map((_, i) => {
        const value = at(line.values, i);
        return value === null ? null : clamp(value + sign * at(margin, i), 0, highest);
      });
    return { style: line.style, lower: edge(-1), upper: edge(1) };
  }

  draw() {
    const { start, end, title } = this.timeline;
    const tops = this.margins.map((margin) => margin.upper);
    const peaks = this.samplePaths.map(({ present }) => present.reduce((a, b) => Math.max(a, b)));
    const lines = [...this.lines, ...this.firstLines];
    const [low, high] = extent([
      ...lines.map((line) => line.values),
      ...tops,
      ...peaks,
      ...(this.band ?? []),
      this.least,
    ]);
    this.x = (time) => this.left + ((time - start) / (end - start)) * (this.right - this.left);
    this.y = this.scale(AXIS_HEADROOM * low, AXIS_HEADROOM * high || (low ? 0 : 1));
    const ticks = this.timeline.ticks((this.right - this.left) / this.em);
    this.axis(
      ticks.map(([time, label]) => [this.x(time), label]),
      title,
    );
    if (this.band) {
      const [lower, upper] = this.band.map((values) => this.points(values, false));
      add(this.svg, "path", { class: "band", d: `M${[...lower, ...upper.reverse()].join("L")}Z` });
    }
    for (const margin of this.margins) {
      const [lower, upper] = [margin.lower, margin.upper].map((values) =>
        betweenGaps(this.points(values, false)),
      );
      const pieces = lower.map((own, i) => `M${[...own, ...upper[i].reverse()].join("L")}Z`);
      add(this.svg, "path", { class: `margin ${margin.style}`, d: pieces.join("") });
    }
    // The more sample paths there are, the fainter each is.
    const faintness = Math.min(0.5, 1 / Math.sqrt(this.samplePaths.length));
    this.svg.style.setProperty("--faintness", faintness);
    for (const path of this.samplePaths.filter((own) => !own.isFollowed))
      add(this.svg, "path", { class: "sample-path", d: this.outlineOf(path, end) });
    for (const line of lines.reverse()) {
      const pieces = betweenGaps(this.points(line.values, line.steps));
      const d = pieces.map((own) => `M${own.join("L")}`).join("");
      add(this.svg, "path", {
        class: `line ${line.style}${this.firstLines.includes(line) ? " first" : ""}`,
        d,
      });
    }
    this.followed = this.samplePaths.find((path) => path.isFollowed);
    this.followedLine = this.followed && add(this.svg, "path", { class: "sample-path followed" });
    this.cursor = add(this.svg, "line", { class: "cursor", y1: this.top - 4, y2: this.bottom });
    const moving = this.lines.filter((line) => Array.isArray(line.values));
    this.dots = moving.map((line) => [
      line,
      add(this.svg, "circle", { class: `dot ${line.style}`, r: 0.34 * this.em }),
    ]);
  }

  points(values, steps) {
    const point = (time, value) =>
      value !== null && `${this.x(time).toFixed(1)},${this.y(value).toFixed(1)}`;
    return this.timeline.times.flatMap((time, i) => {
      const here = point(time, at(values, i));
      return steps && i ? [point(time, at(values, i - 1)), here] : [here];
    });
  }

  move(position) {
    const time = between(this.timeline.times, position);
    const x = this.x(time);
    if (this.followed) set(this.followedLine, { d: this.outlineOf(this.followed, time) });
    set(this.cursor, { x1: x, x2: x });
    for (const [line, dot] of this.dots) {
      const value = line.steps
        ? at(line.values, Math.floor(position))
        : between(line.values, position);
      set(dot, {
        cx: x,
        cy: this.y(value ?? 0),
        visibility: value === null ? "hidden" : "visible",
      });
    }
  }
}

class BarChart extends Chart {
  /** `choose` is called with the number present that a clicked bar stands for. */
  constructor(figure, content, choose) {
    super(figure);
    this.content = content;
    this.reading = figure.querySelector(".reading");
    this.remarks = figure.querySelector(".remarks");
    const under = (event) =>
      Math.min(Math.floor(this.share(event) * this.columns.length), this.columns.length - 1);
    this.svg.addEventListener("pointermove", (event) => this.point(under(event)));
    this.svg.addEventListener("pointerleave", () => this.point(undefined));
    this.svg.addEventListener("click", (event) => {
      this.point(under(event));
      choose(this.range(under(event))[0]);
    });
  }

  load(run) {
    const { bars, station } = this.content;
    this.bars = run.bars?.get(station) ?? {
      ...bars,
      columns: bars.series.map((index) => run.series[index]),
    };
    this.columns = this.bars.columns;
    // The first run's bars can be compared with these only if each holds as many numbers.
    const first = run.first?.bars.get(station);
    this.firstColumns =
      first?.edges[1] === this.bars.edges[1] ? first.columns.slice(0, this.columns.length) : [];
    this.remarks.textContent = this.bars.remarks.join("; ");
    this.usual = Math.max(usualPeak(this.columns, run.timeline, USUAL_SHARE_OF_BARS), 1e-3);
    this.refresh();
  }

  range(bar) {
    return [this.bars.edges[bar], this.bars.edges[bar + 1] - 1];
  }

  point(bar) {
    this.pointed = bar;
    this.show(this.position);
  }

  /**
   * Picks out the bar of the selected number present, and darkens those of the numbers in the
   * diagram.
   */
  mark(selected, drawn) {
    const barOf = (present) => this.bars.edges.findIndex((edge) => edge > present) - 1;
    [this.marked, this.drawn] = [barOf(selected), drawn.map(barOf)];
    this.show(this.position);
  }

  draw() {
    const { edges } = this.bars;
    const pitch = (this.right - this.left) / this.columns.length;
    const gap = Math.min(0.16 * pitch, pitch > 4 ? 6 : 0);
    const [first, last, each] = [edges[0], edges.at(-1) - 1, edges[1] - edges[0]];
    const room = (this.right - this.left) / ((String(last).length * 0.65 + 1) * this.em);
    const numbers = multiples(roundStep(Math.max(1, (last - first) / room)), first, last);
    this.axis(
      numbers.map((n) => [this.left + ((n - first + 0.5) / each) * pitch, String(n)]),
      "number present, n",
    );
    const left = (i) => this.left + i * pitch;
    this.rects = this.columns.map((_, i) =>
      add(this.svg, "rect", { x: left(i) + gap / 2, width: pitch - gap }),
    );
    this.outline = add(this.svg, "path", { class: "first-bars" });
    this.pitch = pitch;
    this.high = 0;
  }

  classOf(bar) {
    if (bar === this.marked) return "bar marked";
    if (bar === this.pointed) return "bar pointed";
    return this.drawn?.includes(bar) ? "bar drawn" : "bar";
  }

  move(position) {
    const values = this.columns.map((series) => between(series, position));
    const firstValues = this.firstColumns.map((series) => between(series, position));
    // The axis stretches only while a bar is taller than usual.
    const high = AXIS_HEADROOM * Math.max(this.usual, ...values, ...firstValues);
    if (high !== this.high) {
      this.high = high;
      this.y = this.scale(0, high);
    }
    this.rects.forEach((rect, i) => {
      set(rect, {
        class: this.classOf(i),
        y: this.y(values[i]),
        height: Math.max(this.bottom - this.y(values[i]), 0),
      });
    });
    const tops = firstValues.map((value) => `V${this.y(value)}h${this.pitch}`);
    set(this.outline, { d: `M${this.left},${this.bottom}${tops.join("")}` });
    const bar = this.pointed ?? this.marked;
    const names =
      this.columns[bar] === undefined ? [] : [...new Set(this.range(bar))].map((n) => `P${n}`);
    this.reading.textContent = names.length
      ? `${names.join(" to ")} = ${number(at(this.columns[bar], position))}`
      : "";
  }
}
