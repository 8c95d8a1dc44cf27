// Draws the comparison as an SVG: a panel for each row, in which a longer bar is faster.
const { OURS } = require('./contenders');
const { median } = require('./measure');
const { ratio, withUnit } = require('./report');

const PANEL = { width: 420, height: 136 };
const BAR = { left: 140, longest: 190, height: 14, step: 19 };
const COLUMNS = 2;

function panel(row, index, names) {
  const speed = (name) => (Array.isArray(row.samples[name]) ? 1 / ratio(row, name) : 0);
  const fastest = Math.max(...names.map(speed));
  const bars = names.map((name, place) => {
    const values = row.samples[name];
    const label = Array.isArray(values) ? withUnit(median(values), row) : values;
    const [y, width] = [12 + place * BAR.step, Math.ceil((BAR.longest * speed(name)) / fastest)];
    const fill = name === OURS ? '#0969da' : '#afb8c1';
    return (
      `<text x="${BAR.left - 8}" y="${y + 11}" text-anchor="end">${name}</text>` +
      `<rect x="${BAR.left}" y="${y}" width="${width}" height="${BAR.height}" fill="${fill}"/>` +
      `<text x="${BAR.left + width + 6}" y="${y + 11}">${label}</text>`
    );
  });
  const x = 12 + (index % COLUMNS) * PANEL.width;
  const y = 26 + Math.floor(index / COLUMNS) * PANEL.height;
  const title = `<text font-size="14" font-weight="bold">${row.title}</text>`;
  return [`<g transform="translate(${x} ${y})">`, title, ...bars, '</g>'].join('\n');
}

function chart(rows, names) {
  const [width, height] = [
    COLUMNS * PANEL.width,
    Math.ceil(rows.length / COLUMNS) * PANEL.height + 24,
  ];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" ` +
      'font-family="sans-serif" font-size="12" fill="#1f2328">',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...rows.map((row, index) => panel(row, index, names)),
    `<text x="12" y="${height - 10}" fill="#59636e">Medians. A longer bar is faster.</text>`,
    '</svg>\n',
  ].join('\n');
}

module.exports = { chart };
