/** Lets a mongoose model be defined again, and reloads those who took the old one by its name. */
import { callers, isReplaced } from '../../effects/owner';
import { type Around, patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import type { Instance } from '../../graph/instance';
import { tie } from '../ties';

interface Registry {
  models: Record<string, unknown>;
  plugins?: unknown[][];
  deleteModel?(name: string): void;
}

interface Mongoose extends Registry {
  Connection?: { prototype: object };
}

/** By model, or by global plugin: who put it in, and how to take it out. */
const definitions = new Map<unknown, { owners: Instance[]; forget(): void }>();

export function adaptMongoose(mongoose: Mongoose): void {
  if (!mongoose.Connection || !mongoose.deleteModel) return;
  const model: Around<Registry | undefined> = (proceed, _args, self) => {
    const registry = self?.models ? self : mongoose;
    const result: { modelName: string } = proceed();
    const known = definitions.get(result);
    if (known && !currentRequest()) tie(callers().at(-1), known.owners);
    const name = result.modelName;
    const forget = (): void => void (registry.models[name] === result && registry.deleteModel?.(name));
    if (!known && registry.models[name] === result) definitions.set(result, { owners: callers(), forget });
    return result;
  };
  // The package also copies the method onto its exports, for `import { model }`.
  for (const holder of [Object.getPrototypeOf(mongoose), mongoose, mongoose.Connection.prototype]) {
    if (Object.hasOwn(holder, 'model')) patch(holder, 'model', model);
  }
  patch(mongoose, 'plugin', (proceed) => {
    const result = proceed();
    const { plugins = [] } = mongoose;
    const plugin = plugins.at(-1);
    definitions.set(plugin, {
      owners: callers(),
      forget: () => void (mongoose.plugins = mongoose.plugins?.filter((other) => other !== plugin)),
    });
    return result;
  });
}

/** Before the new code runs, or `mongoose.models.User || mongoose.model(…)` would keep the old model. */
export function forgetReplacedModels(): void {
  for (const [thing, { owners, forget }] of definitions) {
    if (!owners.some(isReplaced)) continue;
    definitions.delete(thing);
    forget();
  }
}
