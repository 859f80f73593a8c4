/** Gives relmod a view of a module's top-level variables, so that a registry in a private array can be watched too. */

const RECEIVER = '__relmodVariables';
/** Also matches variables inside functions, and some words that are no variables. Those just read as `undefined`. */
const DECLARATION =
  /(?:\b(?:let|var|const)\s+|,\s*(?=[\w$]+\s*=))([a-z_$][\w$]*)\s*(?:[;,\n]|=(?![=>]|\s*require\())/gi;
const NOT_A_MODULE_VARIABLE = /^(exports|module|require|arguments|class|default|for|if|in|new|static|this|var|with)$/;

type Reader = () => Record<string, unknown>;

let received: Reader | undefined;

/** A statement to append to `source`. If it runs, `takeVariableReader` then returns a function that reads the variables. */
export function exposeVariables(source: string): string {
  if (!(RECEIVER in globalThis))
    Object.defineProperty(globalThis, RECEIVER, { value: (read: Reader) => (received = read) });
  const names = new Set(Array.from(source.matchAll(DECLARATION), ([, name = '']) => name));
  const fields = [...names].filter((name) => !(name in globalThis) && !NOT_A_MODULE_VARIABLE.test(name));
  return fields.length === 0
    ? ''
    : `${RECEIVER}(() => ({ ${fields.map((name) => `${name}: typeof ${name} === 'undefined' ? void 0 : ${name}`).join()} }));`;
}

export function takeVariableReader(): Reader | undefined {
  const read = received;
  received = undefined;
  return read;
}
