/** Keeps Express from serving cached templates, or old routes on an app or router that an unchanged module created. */
import { creatorOf, recordCreator } from '../../../effects/creators';
import { callers } from '../../../effects/owner';
import { patch } from '../../../effects/patch';
import { currentRequest } from '../../../effects/request';
import { addImplicitEdge, runningInstance } from '../../../reload';

interface Express {
  application?: object;
  Router?: { new (): object; (): object; prototype: object };
}

const APP_SETTERS = ['use', 'route', 'param', 'engine', 'all', 'post', 'put', 'patch', 'delete', 'head', 'options'];

export function adaptExpress(express: Express): void {
  const { application, Router } = express;
  if (!application || typeof Router !== 'function') return;
  patch(application, 'render', renderWithoutCache);

  // Record which module creates each app and router.
  patch<object>(application, 'init', (proceed, _args, app) => (recordCreator(app), proceed()));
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

/** Template engines take `cache` from the options of `app.render(view, [options], callback)`. */
function renderWithoutCache(proceed: () => unknown, args: unknown[]): unknown {
  if (typeof args[1] === 'function') args.splice(1, 0, {});
  args[1] = { ...(args[1] as object), cache: false };
  return proceed();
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
