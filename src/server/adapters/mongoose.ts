/** Lets a mongoose model be defined again, and reloads those who took the old one by its name. */
import { callers } from '../../effects/owner';
import { type Wrapper, patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { addImplicitEdge } from '../../reload';
import { noteEntry, ownersOf } from './entries';

interface Registry {
  models: Record<string, unknown>;
  plugins?: unknown[][];
  deleteModel?(name: string): void;
}

interface Mongoose extends Registry {
  Connection?: { prototype: object };
}

export function adaptMongoose(mongoose: Mongoose): void {
  if (!mongoose.Connection || !mongoose.deleteModel) return;
  const model: Wrapper<Registry | undefined> = (proceed, _args, self) => {
    const registry = self?.models ? self : mongoose;
    const result: { modelName: string } = proceed();
    const known = ownersOf(result);
    if (known && !currentRequest()) addImplicitEdge(callers().at(-1), known);
    const name = result.modelName;
    const forget = (): void => void (registry.models[name] === result && registry.deleteModel?.(name));
    if (!known && registry.models[name] === result) noteEntry(result, forget);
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
    noteEntry(plugin, () => void (mongoose.plugins = mongoose.plugins?.filter((other) => other !== plugin)));
    return result;
  });
}
