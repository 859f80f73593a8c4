/** Gives relmod a view of a module's top-level variables, so that a registry in a private array can be watched too. */

const RECEIVER = '__relmodVariables';
/** Also matches variables inside functions, and some words that are no variables. Those just read as `undefined`. */
const DECLARATION =
  /(?:\b(?:let|var|const)\s+|,\s*(?=[\w$]+\s*=))([a-z_$][\w$]*)\s*(?:[;,\n]|=(?![=>]|\s*require\([^)]*\)(?![.(])))/gi;
const NOT_A_MODULE_VARIABLE = /^(exports|module|require|arguments|class|default|for|if|in|new|static|this|var|with)$/;

/** tsx wraps a module's code in a function, and only a statement inside that function can see the variables. */
const TSX_START = /^(?:#!.*\n)?__filename=".*";\(\(\)=>\{\n/;
const TSX_END = '\n})()';

type Reader = () => Record<string, unknown>;

let received: Reader | undefined;

/** Adds a statement at the end of `source`. If it runs, `takeVariableReader` then returns a function that reads the variables. */
export function exposeVariables(source: string, declaration: RegExp = DECLARATION): string {
  if (!(RECEIVER in globalThis))
    Object.defineProperty(globalThis, RECEIVER, { value: (read: Reader) => (received = read) });
  const names = new Set(Array.from(source.matchAll(declaration), ([, name = '']) => name));
  const fields = [...names].filter((name) => !(name in globalThis) && !NOT_A_MODULE_VARIABLE.test(name));
  if (fields.length === 0) return source;
  const values = fields.map((name) => `${name}: typeof ${name} === 'undefined' ? void 0 : ${name}`);
  const end = TSX_START.test(source) ? source.lastIndexOf(TSX_END) : source.length;
  return `${source.slice(0, end)}\n;${RECEIVER}(() => ({ ${values.join()} }));${source.slice(end)}`;
}

export function takeVariableReader(): Reader | undefined {
  const read = received;
  received = undefined;
  return read;
}
