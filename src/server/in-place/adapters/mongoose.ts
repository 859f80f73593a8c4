/** Lets a reloaded module define its mongoose models and plugins again, and reloads the users of those models. */
import { callers } from '../../../effects/owner';
import { type Wrapper, patch } from '../../../effects/patch';
import { currentRequest } from '../../../effects/request';
import { addImplicitEdge } from '../../../reload';
import { trackEntry, ownersOf } from './entries';

/** The mongoose object or one of its connections. Each has its own models. */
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
  const trackModel: Wrapper<Registry | undefined> = (proceed, _args, self) => {
    const registry = self?.models ? self : mongoose;
    const model: { modelName: string } = proceed();
    const owners = ownersOf(model);
    // A known model is being looked up, as in `mongoose.model('User')`, so the caller depends on whoever defined it.
    if (owners && !currentRequest()) addImplicitEdge(callers().at(-1), owners);
    const name = model.modelName;
    const remove = (): void => void (registry.models[name] === model && registry.deleteModel?.(name));
    if (!owners && registry.models[name] === model) trackEntry(model, remove);
    return model;
  };
  // The package also copies the method onto its exports, for `import { model }`.
  for (const target of [Object.getPrototypeOf(mongoose), mongoose, mongoose.Connection.prototype]) {
    if (Object.hasOwn(target, 'model')) patch(target, 'model', trackModel);
  }
  patch(mongoose, 'plugin', (proceed) => {
    const result = proceed();
    const plugin = mongoose.plugins?.at(-1);
    trackEntry(plugin, () => void (mongoose.plugins = mongoose.plugins?.filter((other) => other !== plugin)));
    return result;
  });
}
