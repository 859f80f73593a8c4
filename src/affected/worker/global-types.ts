import { readSource } from '../../files/stamp';

/** Whether a TypeScript file has types that other files can use without importing it. */
export function declaresGlobalTypes(file: string): boolean {
  if (!/\.[cm]?tsx?$/.test(file)) return false;
  const text = readSource(file);
  const isModule = /^\s*(import|export)\b/m.test(text);
  return (isModule ? /\bdeclare\s+(global|module)\b/ : /^\s*(declare|interface|type|namespace)\s/m).test(text);
}
