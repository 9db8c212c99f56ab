// The columns of the waits, from the answers for a tagged customer of each class (see tagged.js).

/** The mean of the classes' answers for one moment, by their shares of those who join. */
function meanOverClasses(answers) {
  const anyArrive = answers.some((answer) => answer.rate > 0);
  const weights = answers.map((answer) => (anyArrive ? answer.rate : answer.weight));
  const parts = answers.map((answer, i) => (weights[i] > 0 ? weights[i] * answer.value : 0));
  return total(parts) / total(weights);
}

/** The waits of a model. Each of `model.waits` is a measure, with a chain for each class. */
class Waits {
  constructor(model, settings) {
    this.model = model;
    this.customers = model.tagged.map((own) => new TaggedCustomer(own, settings, model.times));
    /** The measures that were left empty at some time. */
    this.leftEmpty = new Set();
    /** The measures that were refused as too much work. They are not tried again. */
    this.tooMuchWork = new Set();
  }

  /**
   * The named measures at these moments, under their symbols, such as "=urgent.Wq". Others are NaN.
   *
   * A wait is left out where hardly anyone can join, unless it is for an integral. There it is
   * weighted by those who join, so its error does not matter.
   */
  columns(names, moments, isForIntegral = false) {
    const columns = {};
    for (const { name, classes } of this.model.waits) {
      if (!names.includes(name)) {
        for (const { prefix } of [...classes, { prefix: "" }]) columns[`=${prefix}${name}`] = NaN;
        continue;
      }
      const byClass = classes.map(({ tagged }) => this.ask(name, this.customers[tagged], moments));
      const isGiven = (answer) => answer.isKnown || isForIntegral;
      classes.forEach(({ prefix }, i) => {
        const values = byClass[i].map((answer) => (isGiven(answer) ? answer.value : NaN));
        columns[`=${prefix}${name}`] = Float64Array.from(values);
      });
      const overall = moments.map((_, i) => {
        const answers = byClass.map((own) => own[i]);
        return answers.some(isGiven) ? meanOverClasses(answers) : NaN;
      });
      columns[`=${name}`] = Float64Array.from(overall);
      const isMissing = (answer) => answer.weight > 0 && Number.isNaN(answer.value);
      if (byClass.flat().some(isMissing)) this.leftEmpty.add(name);
    }
    return columns;
  }

  ask(name, customer, moments) {
    const unknown = moments.map(() => ({ value: NaN, rate: 1, weight: 1 }));
    // The time in the system includes the wait, so it is at least as much work.
    if (name === "W" && this.tooMuchWork.has("Wq")) this.tooMuchWork.add(name);
    if (this.tooMuchWork.has(name)) return unknown;
    const workBefore = customer.chain.work;
    try {
      return customer.answers(name, moments, this.model.target);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (error instanceof TooMuchWork) this.tooMuchWork.add(name);
      return unknown;
    } finally {
      // A mean time is asked for once, and must not use up the work that the service level needs.
      if (name !== "service_level") customer.chain.work = workBefore;
    }
  }

  warnings() {
    const sentences = [];
    if (this.tooMuchWork.size > 0) {
      sentences.push(
        `Left empty, as too much work for this page: ${[...this.tooMuchWork].join(", ")}. ` +
          "To get them, save the model file and run it.",
      );
    }
    const unfinished = [...this.leftEmpty].filter((name) => !this.tooMuchWork.has(name));
    if (unfinished.length > 0) {
      sentences.push(
        "Left empty where a customer may never be served, or cannot be followed that far by this " +
          `page: ${unfinished.join(", ")}. The mean wait counts only waiting within the run.`,
      );
    }
    return sentences;
  }

  /** The times of joining at which the service level may jump: one target before each break. */
  breaksBetween(start, end) {
    const { target, waits } = this.model;
    const classes = waits.find((wait) => wait.name === "service_level")?.classes ?? [];
    const chains = classes.map(({ tagged }) => this.customers[tagged].chain);
    const breaks = chains.flatMap((chain) => chain.breaksBetween(start + target, end + target));
    return breaks.map((time) => time - target);
  }
}
