// What the other scripts share. The page joins them into one module, in the order that page.py
// gives.

const SVG = "http://www.w3.org/2000/svg";

/** A new element under `parent`. `text` is only ever text, never markup. */
function add(parent, tag, attributes = {}, text = "") {
  const drawn = tag === "svg" || parent.namespaceURI === SVG;
  const child = drawn ? document.createElementNS(SVG, tag) : document.createElement(tag);
  child.textContent = text;
  return parent.appendChild(set(child, attributes));
}

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function byId(id) {
  return document.getElementById(id);
}

function all(root, selector) {
  return [...root.querySelectorAll(selector)];
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** The bytes that an element holds as gzip in base 64. */
function unpack(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

/** Offers the reader a file to save. `content` is text or bytes. */
function saveAs(name, content) {
  const address = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  set(document.createElement("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

/**
 * A series has a value for each moment, or is one number for them all. An undefined value is null.
 */
function at(series, position) {
  return Array.isArray(series) ? series[Math.round(position)] : series;
}

/** Shapes glide between the saved moments; the numbers that are printed come from `at`. */
function between(series, position) {
  if (!Array.isArray(series)) return series;
  const [before, after] = [series[Math.floor(position)], series[Math.ceil(position)]];
  return before === null || after === null
    ? at(series, position)
    : before + (after - before) * (position % 1);
}

/** The lowest and the highest value in some series. The range always includes zero. */
function extent(seriesList) {
  let low = 0;
  let high = 0;
  for (const value of seriesList.flat()) {
    low = Math.min(low, value ?? 0);
    high = Math.max(high, value ?? 0);
  }
  return [low, high];
}

/**
 * What the highest of these stays under for this share of the run. A run mostly starts with one
 * probability at 1, and a scale made for that would flatten all the rest.
 */
function usualPeak(seriesList, timeline, share) {
  const peaks = timeline.times.map((_, i) => extent(seriesList.map((series) => at(series, i)))[1]);
  return peaks.sort((a, b) => a - b)[Math.floor(share * (peaks.length - 1))];
}

function number(value, digits = 4) {
  if (value === null) return "–";
  const size = Math.abs(value);
  let text = Number.isInteger(value) ? String(value) : value.toPrecision(digits);
  if (size >= 10 ** (digits - 1)) text = Math.round(value).toLocaleString("en");
  if (size >= 1e12 || (size > 0 && size < 1e-4)) text = value.toExponential(1);
  return text.replaceAll("-", "−");
}

/** Short enough for the inside of a level. */
function brief(value, isProbability) {
  if (value === null || !isProbability) return number(value, 3);
  if (value >= 0.0005) return value.toFixed(3);
  return value > 0 ? "< 0.001" : "0";
}

/** The least of 1, 2, 5, 10, ... that is at least this. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}
