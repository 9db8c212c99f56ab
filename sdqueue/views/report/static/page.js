// The page as a whole: the time slider and the play button, and the choice of sheet and view.
//
// The page shows one *run*: its `series` and its `timeline`. A run with the reader's own settings
// also has its `bars`, the `controls` as they were set, and the `first` run to draw behind it.
// Its `variant` may have other states than the first run. A sheet of the model's own levels then
// gives way to its *counterpart* for that variant.

const PLAY_SECONDS = 20;
/** A longer gap counts as this, so that a tab that was hidden carries on from where it was. */
const LONGEST_FRAME_SECONDS = 0.25;

class Page {
  constructor(data) {
    this.run = { series: data.series, timeline: new Timeline(data) };
    this.contents = data.sheets;
    /** The `Sheet` of each content that has been shown. */
    this.sheets = new Map();
    /** The index of the saved time that is shown. While the page plays, it has a fraction. */
    this.position = data.opening;
    this.view = "flows";
    /** The request for the next frame of the animation; 0 while it is paused. */
    this.frame = 0;
    /** The sample paths to draw, and the one of them that is followed. */
    this.samplePaths = { all: [], followed: null };
    /** Called with each position that is shown. */
    this.onShow = () => {};
    this.seek = (position) => {
      this.pause();
      this.show(position);
    };
    byId("time").addEventListener("input", (event) => this.seek(Number(event.target.value)));
    byId("play").addEventListener("click", () => this.toggle());
    byId("station")?.addEventListener("change", (event) => this.turnTo(event.target.selectedIndex));
    /** The element of each sheet's content. A counterpart has none until its variant is shown. */
    this.sections = new Map(all(document, ".sheet").map((own, i) => [data.sheets[i], own]));
    byId("time").addEventListener("keydown", (event) => {
      if (event.key !== " ") return;
      event.preventDefault();
      this.toggle();
    });
    // The slider must not change its length under the pointer, so the time keeps the room that it
    // needs at the end.
    byId("now").dataset.longest = this.run.timeline.say(this.run.timeline.last);
    this.turnTo(0);
  }

  /** Shows another run of the same model, at the same moment. */
  load(run) {
    if (run === this.run) return;
    this.run = run;
    for (const first of this.contents) {
      const content = this.forThisRun(first);
      if (this.sections.has(content)) continue;
      this.sections.get(first).insertAdjacentHTML("afterend", content.markup);
      this.sections.set(content, this.sections.get(first).nextElementSibling);
    }
    this.turnTo(this.index);
  }

  /** A sheet's content, or its counterpart if the run that is shown has one. */
  forThisRun(content) {
    return content.counterparts.find((own) => own.variants.includes(this.run.variant)) ?? content;
  }

  /** Switches between the flow diagram and the states. */
  setView(view) {
    this.view = view;
    this.sheet.arrange();
    this.onShow(this.position);
  }

  showSamplePaths(paths, followed) {
    this.samplePaths = { all: paths, followed };
    this.turnTo(this.index);
  }

  turnTo(index) {
    this.index = index;
    const content = this.forThisRun(this.contents[index]);
    for (const [own, section] of this.sections) section.hidden = own !== content;
    if (!this.sheets.has(content)) {
      this.sheets.set(content, new Sheet(this.sections.get(content), content, this));
    }
    this.sheet = this.sheets.get(content);
    for (const totals of all(document, ".totals dl")) {
      totals.hidden = totals.dataset.station !== this.contents[index].station;
    }
    this.sheet.load(this.run, this.samplePaths, this.position);
    this.show(this.position);
  }

  open(station) {
    byId("station").selectedIndex = this.contents.findIndex(
      (content) => content.station === station,
    );
    byId("station").focus();
    this.turnTo(byId("station").selectedIndex);
  }

  show(position, elapsed = 0) {
    const { timeline } = this.run;
    this.position = position;
    byId("time").value = Math.round(position);
    set(byId("time"), { "aria-valuetext": timeline.say(position) });
    byId("now").textContent = timeline.say(position);
    this.sheet.show(position, elapsed);
    this.onShow(position);
  }

  playFromStart() {
    this.seek(0);
    this.toggle();
  }

  toggle() {
    if (this.frame) return this.seek(Math.round(this.position));
    const { last } = this.run.timeline;
    let before;
    const advance = (now) => {
      const elapsed = Math.min((now - (before ?? now)) / 1000, LONGEST_FRAME_SECONDS);
      const position = this.position + (elapsed * byId("speed").value * last) / PLAY_SECONDS;
      before = now;
      if (position >= last) return this.seek(last);
      this.show(position, elapsed);
      this.frame = requestAnimationFrame(advance);
    };
    if (this.position === last) this.show(0);
    this.frame = requestAnimationFrame(advance);
    this.label();
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = 0;
    this.label();
  }

  label() {
    document.body.classList.toggle("playing", this.frame > 0);
    byId("play").querySelector("span").textContent = this.frame ? "Pause" : "Play";
  }
}
