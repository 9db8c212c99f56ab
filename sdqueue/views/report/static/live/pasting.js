// Reading what the reader types in a box, or pastes from a spreadsheet.

/** In "1,200" the comma could mark either thousands or decimals. */
const AMBIGUOUS_COMMA = /^[1-9]\d{0,2},\d{3}$/;
const DECIMAL = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
/** Such as 8:30, 08:30:15 or 8:30 pm. Of a span, such as 08:00-09:00, this is the start. */
const CLOCK_TIME = /^(\d\d?):(\d\d)(?::(\d\d))?\s*([ap]m)?\s*([-–].*)?$/i;
const DAY_AND_CLOCK_TIME = /^(.*?)[\s,]*\b(\d\d?:\d\d.*)$/;

/** A number, which may have a decimal comma or be a fraction such as 1/6; NaN for other text. */
function parseNumber(text) {
  const [numerator, denominator = 1, ...more] = text.split("/").map((part) => {
    const written = part.trim().replace("−", "-");
    const withPoint = written.replace(",", ".");
    return DECIMAL.test(withPoint) && !AMBIGUOUS_COMMA.test(written) ? Number(withPoint) : NaN;
  });
  return more.length === 0 ? numerator / denominator : NaN;
}

/** Why a text is not a number, as a sentence. */
function whyNoNumber(text) {
  const written = text.trim();
  if (!AMBIGUOUS_COMMA.test(written)) return "Give one number, such as 8.5 or 1/6.";
  const [whole, decimal] = ["", "."].map((mark) => Number(written.replace(",", mark)));
  return `That could be ${whole} or ${decimal}. Write one of those.`;
}

/** The time from midnight that a clock time gives, in seconds; NaN if the text is none. */
function parseClockTime(text) {
  const clock = text.trim().match(CLOCK_TIME);
  if (!clock) return NaN;
  const [, hour, minute, second = 0, half] = clock;
  let hours = Number(hour);
  if (half) hours = (hours % 12) + (half.toLowerCase() === "pm" ? 12 : 0);
  return 3600 * hours + 60 * Number(minute) + Number(second);
}

/**
 * A time in the model's unit; NaN if the text is none. A clock time may have the name of its day
 * before it, as in "Tue 08:00". If it has none, it counts from `midnight`.
 */
function parseTime(text, timeline, midnight) {
  const [, dayName, clock] = text.trim().match(DAY_AND_CLOCK_TIME) ?? [];
  if (clock === undefined) return parseNumber(text);
  if (!timeline.hasClock) return NaN;
  if (dayName) midnight = timeline.midnightOfDayNamed(dayName);
  return midnight + parseClockTime(clock) / timeline.unitSeconds;
}

/** Whether a row's time is a clock time alone, with no day. */
function isAtAClockTime({ when }) {
  return CLOCK_TIME.test(when?.trim() ?? "");
}

/**
 * The rows of a spreadsheet's column, less any heading. A single line is taken as a column too.
 *
 * Each has its `line`, counted from 1, and the text of its last `cell`. Where there are several
 * columns, `when` is the text of the first.
 */
function pastedRows(text) {
  const lines = text.trim().split(/\r\n|\r|\n/);
  const isOneStep = lines.length === 1 && DAY_AND_CLOCK_TIME.test(lines[0].split("\t")[0]);
  const texts = lines.length > 1 || isOneStep ? lines : lines[0].split("\t");
  const rows = texts.map((row, i) => {
    const cells = row.split("\t");
    return { line: i + 1, cell: cells.at(-1), when: cells.length > 1 ? cells[0] : null };
  });
  const hasHeading = /\p{L}/u.test(rows[0].cell) && Number.isNaN(parseNumber(rows[0].cell));
  return hasHeading || text.trim() === "" ? rows.slice(1) : rows;
}
