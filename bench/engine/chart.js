/** A line chart with two logarithmic axes, as SVG. */
const { duration } = require('./figures');

const COLOURS = ['#c2410c', '#ea9a5c', '#2563eb', '#0d9488', '#7c3aed', '#64748b', '#a16207'];
const PLOT = { left: 70, right: 520, top: 50, bottom: 340 };
const LABEL_GAP = 15;

const escape = (text) => String(text).replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`);
const label = (x, y, text, attributes = '') =>
  `<text x="${x.toFixed(0)}" y="${y.toFixed(0)}" ${attributes}>${escape(text)}</text>`;

/** `series` is a list of `[name, times]`, with one time in milliseconds for each of `sizes`. */
module.exports = (title, sizes, series) => {
  const logs = series.flatMap(([, times]) => times.map(Math.log10));
  const [low, high] = [Math.floor(Math.min(...logs)), Math.ceil(Math.max(...logs))];
  const x = (size) =>
    PLOT.left + ((PLOT.right - PLOT.left) * Math.log(size / sizes[0])) / Math.log(sizes.at(-1) / sizes[0]);
  const y = (ms) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * (Math.log10(ms) - low)) / (high - low);

  const parts = [
    '<rect width="760" height="400" fill="#fff"/>',
    label(PLOT.left, 26, title, 'font-size="15" font-weight="bold"'),
  ];
  for (let power = low; power <= high; power++) {
    parts.push(`<path d="M${PLOT.left} ${y(10 ** power).toFixed(1)}H${PLOT.right}" stroke="#e2e8f0"/>`);
    parts.push(label(PLOT.left - 8, y(10 ** power) + 4, duration(10 ** power), 'text-anchor="end"'));
  }
  for (const size of sizes)
    parts.push(label(x(size), PLOT.bottom + 20, size.toLocaleString('en-US'), 'text-anchor="middle"'));
  parts.push(label((PLOT.left + PLOT.right) / 2, PLOT.bottom + 42, 'modules', 'text-anchor="middle"'));

  let lastLabel = -Infinity;
  const slowestFirst = series.map((line, index) => [...line, COLOURS[index]]).sort((a, b) => b[1].at(-1) - a[1].at(-1));
  for (const [name, times, colour] of slowestFirst) {
    const points = times.map((ms, index) => `${x(sizes[index]).toFixed(1)},${y(ms).toFixed(1)}`).join(' ');
    lastLabel = Math.max(y(times.at(-1)) + 4, lastLabel + LABEL_GAP);
    parts.push(`<polyline points="${points}" fill="none" stroke="${colour}" stroke-width="2"/>`);
    parts.push(label(PLOT.right + 8, lastLabel, `${name}, ${duration(times.at(-1))}`, `fill="${colour}"`));
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 400" font-family="sans-serif" font-size="12" fill="#1e293b">\n${parts.join('\n')}\n</svg>\n`;
};
