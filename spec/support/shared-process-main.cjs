/** The process of `shared-process.ts`. It plays the scenario of each project that it is sent. */
const Module = require('node:module');
const path = require('node:path');

process.stdout.setMaxListeners(0);

process.on('message', async (message) => {
  if (message === 'exit') process.exit();
  const { dir, env, data, asMain } = message;
  const globals = new Set(Reflect.ownKeys(globalThis));
  const variables = { ...process.env };
  Object.assign(process.env, env);
  process.chdir(dir);

  // Both files belong to one scenario.
  const files = [require.resolve('./tools.cjs'), path.join(dir, '.scenario.cjs')];
  for (const file of files) delete require.cache[file];
  const { play } = require(files[0]);
  const { scenario } = asMain ? Module._load(files[1], null, true) : require(files[1]);
  await play(require.cache[files[1]], data, scenario);

  for (const name of Reflect.ownKeys(globalThis)) if (!globals.has(name)) delete globalThis[name];
  for (const name of Object.keys(process.env)) if (!(name in variables)) delete process.env[name];
  Object.assign(process.env, variables);
  process.exitCode = undefined;
  process.send('done');
});
