/** State that passes from one process of the app to the next, through the supervisor. It must be plain JSON. */

export type CarriedState = Record<string, unknown>;

let inherited: CarriedState = {};
const savers = new Map<string, () => unknown>();

/** Has `save` called when this process ends, and returns what an earlier process saved under `key`. */
export function carryOver<Value>(key: string, save: () => Value): Value | undefined {
  savers.set(key, save);
  return inherited[key] as Value | undefined;
}

export function inheritState(state: CarriedState): void {
  inherited = state;
}

/** A process that failed before it got to use some state passes that on unchanged. */
export function collectState(): CarriedState {
  return { ...inherited, ...Object.fromEntries([...savers].map(([key, save]) => [key, save()])) };
}
