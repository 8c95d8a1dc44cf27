// Turns samples into tables. A row's `samples` has, for each contender, its results or a word.
const { FLOOR, OURS, PEERS, RELEASED } = require('./contenders');
const { median } = require('./measure');

const digits = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

function withUnit(value, { unit }) {
  if (unit) return digits(value) + unit;
  if (value >= 1e6) return `${digits(value / 1e6)} s`;
  return value >= 1000 ? `${digits(value / 1000)} ms` : `${digits(value)} µs`;
}

/** A result is a number, or has it as `value` beside the `peak` of memory. */
const valuesOf = (results) => results.map((result) => result.value ?? result);

/** How many times as fast as `other` we are, by the medians. NaN if either has no figure. */
function ratio({ samples, unit }, other) {
  const [ours, theirs] = [samples[OURS], samples[other]].map((results) => {
    return Array.isArray(results) ? median(valuesOf(results)) : NaN;
  });
  return unit ? ours / theirs : theirs / ours;
}

const factor = (value) => (Number.isFinite(value) ? `${value.toFixed(2)}×` : '');

function cell(row, name) {
  const results = row.samples[name] ?? '';
  if (!Array.isArray(results)) return results;
  const values = valuesOf(results);
  const middle = median(values);
  const spread = median(values.map((value) => Math.abs(value - middle))) / middle;
  const text = withUnit(middle, row) + (values.length > 1 ? ` ±${Math.round(100 * spread)}%` : '');
  if (!results[0].peak) return text;
  return `${text}; ${digits(median(results.map(({ peak }) => peak)))} MB at the peak`;
}

/** A column is its heading and a function of a row. One that is empty throughout is left out. */
function table(rows, columns) {
  const filled = [['work', (row) => row.title], ...columns]
    .map(([heading, text]) => [heading, ...rows.map(text)])
    .filter((column) => column.slice(1).some(Boolean))
    .map((column) => {
      const width = Math.max(...column.map((text) => text.length));
      return column.map((text) => text.padEnd(width)).toSpliced(1, 0, '-'.repeat(width));
    });
  const line = (_, at) => `| ${filled.map((column) => column[at]).join(' | ')} |\n`;
  return filled[0].map(line).join('');
}

function peers(rows) {
  const lead = (row) => Math.min(...PEERS.map((name) => ratio(row, name)).filter(Number.isFinite));
  return table(rows, [
    ...[FLOOR, OURS, RELEASED, ...PEERS].map((name) => [name, (row) => cell(row, name)]),
    ['speed to best peer', (row) => factor(lead(row))],
    ['speed to released', (row) => factor(ratio(row, RELEASED))],
    ['time to floor', (row) => factor(1 / ratio(row, FLOOR))],
  ]);
}

function rivals(rows) {
  return table(rows, [
    [OURS, (row) => cell(row, OURS)],
    ['rival', (row) => row.rival],
    ['its figure', (row) => cell(row, row.rival)],
    ['speed to rival', (row) => factor(ratio(row, row.rival))],
  ]);
}

/** Here a result has several figures, each under its unit. */
function scale(rows) {
  const figures = (results = '') => {
    if (!Array.isArray(results)) return results;
    const figure = (unit) => `${digits(median(results.map((result) => result[unit])))} ${unit}`;
    return Object.keys(results[0]).map(figure).join('; ');
  };
  return table(
    rows,
    [OURS, RELEASED].map((name) => [name, (row) => figures(row.samples[name])]),
  );
}

module.exports = { ratio, TABLES: { peers, rivals, scale }, withUnit };
