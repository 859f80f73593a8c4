/** Formats numbers and tables for the benchmarks. */

exports.median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const rounded = (value) => Number(value.toPrecision(value < 10 ? 2 : 3)).toLocaleString('en-US');
exports.rounded = rounded;

exports.duration = (ms) =>
  ms < 0.001 ? `${rounded(ms * 1e6)} ns` : ms < 1 ? `${rounded(ms * 1000)} µs` : `${rounded(ms)} ms`;

/** A Markdown table, aligned for a terminal. */
exports.table = (rows) => {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [rows[0], widths.map((width) => '-'.repeat(width)), ...rows.slice(1)].map(line).join('\n');
};
