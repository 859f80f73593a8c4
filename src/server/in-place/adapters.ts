/** Patches the packages that hold on to parts of the app, such as routes or models, so that the app can start twice. */
import { creatorOf, recordCreator } from '../../effects/creators';
import { callers, isNoLongerLive } from '../../effects/owner';
import { type Wrapper, patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { aroundRequires } from '../../loader/wrappers';
import { type Instance, addImplicitEdge, runningInstance } from '../../reload';

/** By package name. An adapter is called once with the package's exports, when the app first loads the package. */
const adapters = new Map<string, (exports: never) => void>([
  ['express', adaptExpress],
  ['mongoose', adaptMongoose],
  ['passport', adaptPassport],
  ['socket.io', adaptSocketIo],
]);

const PACKAGE_NAME = /^.*[\\/]node_modules[\\/]([^\\/]+)/;

export function installAdapters(): void {
  const adapted = new WeakSet<object>();
  aroundRequires((specifier, parent, proceed) => {
    const exports = proceed() as never;
    // `import` loads a CommonJS package by the path of its file, with no parent.
    const name = parent ? specifier : (PACKAGE_NAME.exec(specifier)?.[1] ?? specifier);
    const adapter = adapters.get(name);
    if (adapter && Object(exports) === exports && !adapted.has(exports)) {
      adapted.add(exports);
      adapter(exports);
    }
    return exports;
  });
}

/** By each thing that the app has registered with a package: the modules that were on the stack then, and how to remove it. */
const registrations = new Map<unknown, { owners: Instance[]; remove(): void }>();

/** Call before the new code runs, or `mongoose.models.User || mongoose.model(…)` would keep the old model. */
export function removeOldRegistrations(): void {
  for (const [registered, { owners, remove }] of registrations) {
    if (!owners.some(isNoLongerLive)) continue;
    registrations.delete(registered);
    remove();
  }
}

interface Express {
  application?: object;
  Router?: { new (): object; (): object; prototype: object };
}

const APP_SETTERS = ['use', 'route', 'param', 'engine', 'all', 'post', 'put', 'patch', 'delete', 'head', 'options'];

/** Keeps Express from serving cached templates, or old routes on an app or router that an unchanged module created. */
function adaptExpress(express: Express): void {
  const { application, Router } = express;
  if (!application || typeof Router !== 'function') return;
  // Template engines take `cache` from the options of `app.render(view, [options], callback)`.
  patch(application, 'render', (proceed, args) => {
    if (typeof args[1] === 'function') args.splice(1, 0, {});
    args[1] = { ...args[1], cache: false };
    return proceed();
  });

  // Record which module creates each app and router.
  patch<object>(application, 'init', (proceed, _args, app) => {
    recordCreator(app);
    return proceed();
  });
  express.Router = new Proxy(Router, {
    apply: (target, self, args) => recordCreator(Reflect.apply(target, self, args)),
    construct: (target, args, subclass) => recordCreator(Reflect.construct(target, args, subclass)),
  });

  patch(application, APP_SETTERS, linkToCreator);
  // With one argument, `app.get` only reads a setting.
  patch(application, 'get', (proceed, args, app) => (args.length > 1 ? linkToCreator(proceed, args, app) : proceed()));
  // Express 4 keeps a router's methods on the function, and Express 5 on its prototype.
  patch('route' in Router ? Router : Router.prototype, ['use', 'route', 'param'], linkToCreator);
}

/**
 * Makes a module that adds a route reload together with the module that created the app or router. If it reloaded
 * alone, its new routes would be added after the old ones, which would keep answering.
 */
function linkToCreator(proceed: () => unknown, _args: unknown[], appOrRouter: object): unknown {
  const creator = creatorOf(appOrRouter);
  if (creator && creator !== runningInstance() && !currentRequest()) {
    const routeModules = callers();
    addImplicitEdge(creator, routeModules);
    // A module that got the app from a global has no `require` edge to it, but must add its routes to the next app too.
    addImplicitEdge(routeModules.at(-1), [creator]);
  }
  return proceed();
}

/** The mongoose object or one of its connections. Each has its own models. */
interface Registry {
  models: Record<string, unknown>;
  plugins?: unknown[][];
  deleteModel?(name: string): void;
  Connection?: { prototype: object };
}

/** Lets a reloaded module define its models and plugins again, and reloads the users of those models. */
function adaptMongoose(mongoose: Registry): void {
  if (!mongoose.Connection || !mongoose.deleteModel) return;
  const trackModel: Wrapper<Registry | undefined> = (proceed, _args, self) => {
    const registry = self?.models ? self : mongoose;
    const model: { modelName: string } = proceed();
    const isDefined = (): boolean => registry.models[model.modelName] === model;
    const remove = (): void => {
      if (isDefined()) registry.deleteModel?.(model.modelName);
    };
    const known = registrations.get(model);
    // A known model is being looked up, as in `mongoose.model('User')`, so the caller depends on whoever defined it.
    if (known && !currentRequest()) addImplicitEdge(callers().at(-1), known.owners);
    if (!known && isDefined()) registrations.set(model, { owners: callers(), remove });
    return model;
  };
  // The package also copies the method onto its exports, for `import { model }`.
  for (const target of [Object.getPrototypeOf(mongoose), mongoose, mongoose.Connection.prototype]) {
    if (Object.hasOwn(target, 'model')) patch(target, 'model', trackModel);
  }
  patch(mongoose, 'plugin', (proceed) => {
    const result = proceed();
    const plugin = mongoose.plugins?.at(-1);
    const remove = (): unknown => (mongoose.plugins = mongoose.plugins?.filter((other) => other !== plugin));
    registrations.set(plugin, { owners: callers(), remove });
    return result;
  });
}

/** For each method that registers a function, the private array that Passport keeps those functions in. */
const PASSPORT_LISTS = {
  serializeUser: '_serializers',
  deserializeUser: '_deserializers',
  transformAuthInfo: '_infoTransformers',
};

/** Removes a replaced module's serializers. Passport tries them in the order they were added, so old ones would win. */
function adaptPassport({ Passport }: { Passport?: { prototype: object } }): void {
  if (!Passport) return;
  for (const [method, list] of Object.entries(PASSPORT_LISTS)) {
    patch<Record<string, unknown[] | undefined>>(Passport.prototype, method, (proceed, [added], passport) => {
      const remove = (): unknown => (passport[list] = passport[list]?.filter((other) => other !== added));
      // Passport also calls these methods with a user, to run the functions. One function may be in several lists.
      if (typeof added === 'function') registrations.set(Symbol(method), { owners: callers(), remove });
      return proceed();
    });
  }
}

/** Disconnects the clients of a replaced server, including those that poll, so that they reconnect to the new one. */
function adaptSocketIo({ Server }: { Server?: { prototype: object } }): void {
  if (!Server) return;
  patch(Server.prototype, 'bind', (proceed, [engine]) => {
    registrations.set(engine, { owners: callers(), remove: () => engine.close?.() });
    return proceed();
  });
}
