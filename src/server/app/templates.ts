/** With Express's view cache off, Pug and EJS read a template again for each render, so an edit to it needs no restart. */
import { patch } from '../../effects/patch';
import type { Access } from '../../files/observer';

const ENGINE = /[\\/]node_modules[\\/](pug|pug-load|jade|ejs)[\\/]/;

interface Options {
  cache?: unknown;
  _locals?: Options;
}

interface App {
  locals?: Options;
  enabled(setting: string): boolean;
}

let isRenderingUncached = false;

/** `application` has the methods of every Express app. */
export function followRenders(application: object): void {
  patch<App>(application, 'render', (proceed, [, given], app) => {
    const options = (typeof given === 'object' ? given : undefined) as Options | undefined;
    const outer = isRenderingUncached;
    // Express looks for the setting in this order.
    const isCached = options?.cache ?? options?._locals?.cache ?? app.locals?.cache ?? app.enabled('view cache');
    isRenderingUncached = !isCached;
    try {
      return proceed();
    } finally {
      isRenderingUncached = outer;
    }
  });
}

export function isUncachedTemplate({ script = '' }: Access): boolean {
  return isRenderingUncached && ENGINE.test(script);
}
