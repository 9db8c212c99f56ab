// Whether it matters, with the reader's settings, that an unlimited queue is cut off.

/** A truncation level that ever holds more probability than this is reported. */
const TRUNCATION_MATTERS = 1e-8;

class Truncations {
  constructor(places) {
    this.places = places.filter((place) => place.truncated);
    /** For each place, the test that it is at its truncation level. */
    this.tests = this.places.map((place) => new Formula(["==", place.present, place.most]));
    this.highest = this.places.map(() => 0);
  }

  /** Notes the probability at each truncation level, at these moments. */
  watch(moments) {
    this.tests.forEach((test, i) => {
      for (const { time, space, p } of moments) {
        this.highest[i] = Math.max(this.highest[i], dot(test.at(space.columns, time), p));
      }
    });
  }

  warnings() {
    return this.places.flatMap(({ truncated, most }, i) => {
      const highest = this.highest[i];
      if (highest <= TRUNCATION_MATTERS) return [];
      const probability = highest < 0.01 ? highest.toExponential(0) : highest.toFixed(2);
      return [
        `The unlimited ${truncated} is cut off at ${most}, and is now there with a probability ` +
          `of up to ${probability}. The figures shown count those who find it there as lost. ` +
          "So the true queue is longer, and the totals may be out either way. " +
          "For the true figures, save the model file and run it.",
      ];
    });
  }
}
