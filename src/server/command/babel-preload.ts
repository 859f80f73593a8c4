/** Loaded with `node -r`. Sets Babel up as the `babel-node` command does, with that command's own packages. */
import { createRequire } from 'node:module';

const setUp = process.env.RELMOD_BABEL_NODE;
if (setUp) {
  const { manifest, options } = JSON.parse(setUp) as { manifest: string; options: object };
  const load = createRequire(manifest);
  load('core-js/stable/index.js');
  load('regenerator-runtime/runtime.js');
  (load('@babel/register') as (options: object) => void)({ caller: { name: '@babel/node' }, ...options });
}
