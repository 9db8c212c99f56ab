// The files that the page makes itself: the changed model file, and the table that is on screen.

/** Text that YAML reads back as it stands. Anything else is put in quotes. */
const PLAIN_YAML = /^(?!(null|true|false|yes|no|on|off)$)\w[\w .+*/-]*(?<! )$/i;
const LONGEST_YAML_LINE = 100;

function yamlInline(value) {
  if (Array.isArray(value)) return `[${value.map(yamlInline).join(", ")}]`;
  if (value !== null && typeof value === "object") {
    return `{${entriesOf(value)
      .map(([k, v]) => `${yamlInline(k)}: ${yamlInline(v)}`)
      .join(", ")}}`;
  }
  if (typeof value !== "string") return String(value);
  if (PLAIN_YAML.test(value)) return value;
  // YAML takes some characters for the end of a line that JSON leaves as they are.
  const escaped = (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(/[\x7f-\x9f\u2028\u2029\ufeff]/g, escaped);
}

/** The steps of a schedule are a Map, since an object would put whole numbers before the rest. */
function entriesOf(mapping) {
  return mapping instanceof Map ? [...mapping] : Object.entries(mapping);
}

function yamlLines(mapping, indent = "") {
  const isMapping = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
  return entriesOf(mapping).flatMap(([key, value]) => {
    const opening = `${indent}${yamlInline(key)}:`;
    const line = `${opening} ${yamlInline(value)}`;
    const isNested = isMapping(value) && entriesOf(value).some(([, own]) => isMapping(own));
    if (!isNested && (line.length <= LONGEST_YAML_LINE || !isMapping(value))) return [line];
    return [opening, ...yamlLines(value, `${indent}  `)];
  });
}

/** A control's setting as a model file has it. */
function asWritten({ input, setting, scale }, timeline) {
  if (input.kind === "formula") return `${tidy(setting)} * (${input.text})`;
  // A parameter is a plain number, in the model's own unit.
  const isPlain = scale === 1 || input.valueKey[0] === "parameters";
  const quantity = (value) => (isPlain ? tidy(value) : `${tidy(value * scale)} ${input.unit}`);
  if (input.kind === "number") return quantity(setting);
  const steps = new Map();
  setting.times.forEach((time, i) => {
    const seconds = time * timeline.unitSeconds;
    const isOnTheMinute = Math.abs(seconds / 60 - Math.round(seconds / 60)) < 1e-9;
    const isClockTime = timeline.hasClock && isOnTheMinute && seconds >= 0 && seconds < DAY;
    steps.set(isClockTime ? timeline.clock(time, false) : time, quantity(setting.values[i]));
  });
  const written = { [setting.linear ? "linear" : "steps"]: steps };
  if (setting.period) written.repeat = setting.period;
  return written;
}

/** Sets a key, which is a list of names, in a model's document. A value of null removes it. */
function setKey(document, key, value) {
  let mapping = document;
  for (const name of key.slice(0, -1)) {
    mapping[name] ??= {};
    mapping = mapping[name];
  }
  if (value === null) delete mapping[key.at(-1)];
  else mapping[key.at(-1)] = value;
}

/** The text of a model file with the settings of these controls. */
function modelFile(firstDocument, controls, timeline) {
  const changed = structuredClone(firstDocument);
  for (const control of controls.filter((own) => own.isChanged)) {
    const { valueKey, otherChanges } = control.input;
    setKey(changed, valueKey, asWritten(control, timeline));
    for (const [key, value] of otherChanges) setKey(changed, key, value);
  }
  return `${yamlLines(changed).join("\n")}\n`;
}

/** The text of a CSV file. An undefined value is an empty cell. */
function tableFile(names, columns, times) {
  const heading = (name) => {
    const text = /^[=+\-@\t\r]/.test(name) ? `'${name}` : name; // or a spreadsheet would run it
    return /[",\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const rows = times.map((time, i) => [time, ...columns.map((values) => at(values, i) ?? "")]);
  return `${[["time", ...names].map(heading), ...rows].map((row) => row.join()).join("\n")}\n`;
}
