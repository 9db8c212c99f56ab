// The plot of a schedule's control, on which a step is dragged up or down, or its edge sideways.

/** In pixels: how near to the edge between two steps a pointer must be, to take hold of it. */
const EDGE_REACH = 7;
/** In pixels: how far a pointer must move before it drags. A finger never taps quite still. */
const LEAST_DRAG = 3;
/** Times whatever the plot holds, so that there is room to drag a step upward. */
const PLOT_HEADROOM = 1.4;

class SchedulePlot extends Chart {
  constructor(element, control) {
    super(element, { hasTitle: false });
    this.control = control;
    this.holding = null;
    this.svg.addEventListener("pointerdown", (event) => this.takeHold(event));
    this.svg.addEventListener("pointermove", (event) => this.drag(event));
    this.svg.addEventListener("lostpointercapture", () => {
      this.holding = null;
      this.refresh();
    });
  }

  timeUnder(event) {
    const [start, end] = this.control.zoom.shown;
    return start + this.share(event) * (end - start);
  }

  /** The step under a pointer, and whether the pointer is on the edge at which that begins. */
  stepUnder(event) {
    const { times, linear } = this.control.setting;
    const steps = this.control.steps();
    const time = this.timeUnder(event);
    const distance = (i) => Math.abs(this.x(times[i]) - this.x(time));
    const nearest = steps.reduce((best, i) => (distance(i) < distance(best) ? i : best));
    if (linear) return { index: nearest, isEdge: false };
    const reach = Math.min(EDGE_REACH, (this.right - this.left) / steps.length / 5);
    if (nearest > steps[0] && distance(nearest) < reach) return { index: nearest, isEdge: true };
    return { index: clamp(countUpTo(times, time) - 1, steps[0], steps.at(-1)), isEdge: false };
  }

  takeHold(event) {
    const { control } = this;
    const { index, isEdge } = this.stepUnder(event);
    const value = control.setting.values[index] * control.scale;
    this.holding = { isEdge, value, x: event.clientX, y: event.clientY, isDragging: false };
    this.svg.setPointerCapture(event.pointerId);
    control.selected = index;
    control.show();
  }

  drag(event) {
    const { control, holding } = this;
    if (!holding) return this.svg.classList.toggle("on-edge", this.stepUnder(event).isEdge);
    const distance = Math.hypot(event.clientX - holding.x, event.clientY - holding.y);
    holding.isDragging ||= distance >= LEAST_DRAG;
    if (!holding.isDragging) return;
    if (holding.isEdge) return control.setTime(this.timeUnder(event));
    const { min, max, step } = control.range;
    const rise = ((holding.y - event.clientY) / (this.bottom - this.top)) * this.high;
    if (rise === 0) return;
    const notched = tidy(Math.round((holding.value + rise) / step) * step);
    const value = clamp(notched, min, control.input.range ? max : Infinity);
    if (value !== tidy(control.dial.value)) control.setValue(value);
  }

  draw() {
    const { setting, input, zoom, scale, timeline, selected, peak } = this.control;
    const [start, end] = zoom.shown;
    // The axis must not move under the pointer.
    if (!this.holding) {
      const highest = setting.values.reduce((a, b) => Math.max(a, b), peak);
      this.high = PLOT_HEADROOM * highest * scale || 1;
    }
    const width = this.right - this.left;
    this.x = (time) => this.left + clamp((time - start) / (end - start), 0, 1) * width;
    const height = this.scale(0, this.high, 3.5);
    const y = (value) => Math.max(height(value * scale), 0);
    const ticks = timeline.ticks(width / this.em, start, end);
    this.axis(ticks.map(([time, label]) => [this.x(time), label]));

    const outline = (schedule) => {
      const times = [start, ...schedule.times.filter((time) => time > start && time < end), end];
      const once = { ...schedule, period: null };
      const corners = times.slice(1).flatMap((next, i) => {
        const value = scheduleAt(once, times[i]);
        const later = schedule.linear ? scheduleAt(once, next) : value;
        return [`${this.x(times[i])},${y(value)}`, `${this.x(next)},${y(later)}`];
      });
      return `M${corners.join("L")}`;
    };
    add(this.svg, "path", { class: "area", d: `${outline(setting)}V${this.bottom}H${this.left}Z` });
    add(this.svg, "path", { class: "line series-0 first", d: outline(input.first) });
    add(this.svg, "path", { class: "line series-0", d: outline(setting) });
    const steps = this.control.steps();
    const radius = clamp(width / steps.length / 3, 0, 0.42 * this.em);
    for (const i of steps) {
      if (setting.linear && (setting.times[i] < start || setting.times[i] > end)) continue;
      const from = this.x(setting.times[i]);
      const to = setting.linear ? from : this.x(setting.times[i + 1] ?? end);
      const place = { cx: (from + to) / 2, cy: y(setting.values[i]) };
      const look = i === selected ? { class: "handle chosen", r: 0.5 * this.em } : { r: radius };
      add(this.svg, "circle", { class: "handle", ...place, ...look });
    }
  }

  move() {}
}
