/** Refuses specs that are written for Node's own test runner. mocha would count none of their tests, and pass. */
import { formatFileList } from '../../common/messages';
import { readSource } from '../../files/stamp';
import { specifiersIn } from '../../parse/specifiers';

/** Captures what the module is bound to: `test`, `{ it, mock }` or `test, { mock }`. */
const BINDING =
  /\b(?:import|const|let|var)\s+([\w$\s,*]*?(?:\{[^{}]*\})?)\s*(?:from|=\s*require\s*\()\s*['"]node:test['"]/g;
const DECLARERS = 'describe|it|suite|test';

/** Returns the message for a refusal, if any of `specs` is for Node's runner. */
export function whyNotMocha(specs: readonly string[]): string | undefined {
  const found = specs.filter(declaresNodeTests);
  if (found.length === 0) return undefined;
  const problem = `relmod test runs mocha, and does not support specs that use node:test: ${formatFileList(found)}`;
  return `${problem}. Run them with node --test, or leave them out with --ignore.`;
}

/** A spec for mocha may still take `mock` from `node:test`. */
function declaresNodeTests(file: string): boolean {
  const text = readSource(file);
  if (!text.includes('node:test')) return false;
  if (!specifiersIn(file, text).specifiers.some(({ specifier }) => specifier === 'node:test')) return false;
  // Such as `require('node:test').it(…)`.
  if (new RegExp(String.raw`['"]node:test['"]\s*\)\s*(\(|\.(${DECLARERS})\b)`).test(text)) return true;
  return [...text.matchAll(BINDING)].some(([, binding = '']) => {
    // Such as `{ it, mock }`.
    if (new RegExp(String.raw`\{[^}]*\b(${DECLARERS})\b`).test(binding)) return true;
    // A name for the whole module counts if it is called, as in `test(…)` or `test.describe(…)`.
    const whole = /^(?:\*\s*as\s+)?(\w+)/.exec(binding)?.[1];
    return whole !== undefined && new RegExp(String.raw`\b${whole}(\.(${DECLARERS}|only|skip))*\s*\(`).test(text);
  });
}
