/** Keeps templates fresh, and old routes out of an app or a router that a kept module made. */
import { creatorOf, recordCreator } from '../../effects/creators';
import { callers } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { addImplicitEdge, runningInstance } from '../../reload';

interface Express {
  application?: object;
  Router?: { new (): object; (): object; prototype: object };
}

const APP_SETTERS = ['use', 'route', 'param', 'engine', 'all', 'post', 'put', 'patch', 'delete', 'head', 'options'];

export function adaptExpress(express: Express): void {
  const { application, Router } = express;
  if (!application || typeof Router !== 'function') return;

  // Engines take `cache` from the options, so each render reads its templates.
  patch(application, 'render', (proceed, args) => {
    if (typeof args[1] === 'function') args.splice(1, 0, {});
    args[1] = { ...args[1], cache: false };
    return proceed();
  });

  patch<object>(application, 'init', (proceed, _args, app) => (recordCreator(app), proceed()));
  express.Router = new Proxy(Router, {
    apply: (target, self, args) => recordCreator(Reflect.apply(target, self, args)),
    construct: (target, args, subclass) => recordCreator(Reflect.construct(target, args, subclass)),
  });

  // A second run would add its routes behind the old ones, which would go on answering.
  const addRoutes = (proceed: () => unknown, _args: unknown[], target: object): unknown => {
    const maker = creatorOf(target);
    if (maker && maker !== runningInstance() && !currentRequest()) {
      const adders = callers();
      addImplicitEdge(maker, adders);
      // One that found the app in a global would not add its routes to the next.
      addImplicitEdge(adders.at(-1), [maker]);
    }
    return proceed();
  };
  patch(application, APP_SETTERS, addRoutes);
  // With one argument it only reads a setting.
  patch<object>(application, 'get', (proceed, args, app) =>
    args.length > 1 ? addRoutes(proceed, args, app) : proceed(),
  );
  // Express 4 keeps a router's methods on the function, and Express 5 on its prototype.
  patch('route' in Router ? Router : Router.prototype, ['use', 'route', 'param'], addRoutes);
}
