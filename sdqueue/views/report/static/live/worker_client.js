// The page's side of the Web Worker in which the solver runs, so that the sliders never stick.

/** In milliseconds. A solve that has gone on for longer is abandoned when another is wanted. */
const LONGEST_WAIT_FOR_A_SOLVE = 1000;

/** Answers one question at a time. Of those asked meanwhile, only the latest is kept. */
class Solver {
  constructor(model) {
    this.model = model;
    // A page that is a file may not load another file, so the worker's script is a Blob.
    const script = new Blob([byId("solver").textContent], { type: "text/javascript" });
    this.address = URL.createObjectURL(script);
    this.worker = null;
    this.running = null;
    this.waiting = null;
    this.abandonTimer = 0;
  }

  get isBusy() {
    return this.running !== null;
  }

  /**
   * `answered` is called with `{result}` or `{refusal}` and the time `taken`, unless a later
   * question overtakes it.
   */
  ask(question, answered) {
    this.waiting = { question, answered };
    if (!this.isBusy) return this.next();
    const abandon = () => {
      this.endWorker();
      this.next();
    };
    clearTimeout(this.abandonTimer);
    const busyFor = performance.now() - this.running.since;
    this.abandonTimer = setTimeout(abandon, LONGEST_WAIT_FOR_A_SOLVE - busyFor);
  }

  /** Drops all its questions. */
  stop() {
    this.endWorker();
    this.waiting = null;
    this.next();
  }

  endWorker() {
    this.worker?.terminate();
    this.worker = null;
  }

  next() {
    clearTimeout(this.abandonTimer);
    this.running = this.waiting && { ...this.waiting, since: performance.now() };
    this.waiting = null;
    if (!this.running) return;
    if (!this.worker) {
      this.worker = new Worker(this.address);
      this.worker.onmessage = ({ data: answer }) => this.finish(answer);
      this.worker.onerror = () => {
        this.worker = null;
        this.finish({ refusal: "This browser would not run the page's solver." });
      };
      this.worker.postMessage({ model: this.model });
    }
    this.worker.postMessage(this.running.question);
  }

  finish(answer) {
    const { running } = this;
    this.next();
    running?.answered({ ...answer, taken: performance.now() - running.since });
  }
}
