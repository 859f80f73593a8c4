import { expect } from 'chai';
import fs from 'node:fs';
import { bin, project, root } from '../support/project';

/** As the first version of `relmod types` wrote it. Projects have such files committed. */
const EARLIER = `// Written by \`relmod types\`. Run it again when modules are added, moved or deleted.
/* eslint-disable */
import type { Live } from 'relmod';

interface Paths {
  [path: \`\${'' | '.' | '..' | '~'}/\${string}\`]: Live;
}
type Indexed<Index, Entries> = Index extends object ? Index & Omit<Entries, keyof Index> : Index;
type Json<Module> = Module extends { default: infer Value } ? Value : Module;

interface Folder0 extends Paths {
  readonly "sums": typeof import("./lib/sums.js");
}

declare module 'relmod' {
  interface KnownPaths {
    "lib": Folder0;
    "./lib/sums": typeof import("./lib/sums.js");
  }
}
`;

describe('a relmod-env.d.ts from an earlier version', () => {
  it('still types the handles, and relmod types replaces it', () => {
    const compilerOptions = { module: 'nodenext', noEmit: true, types: ['node'], lib: ['es2023'] };
    const app = project({
      'package.json': '{}',
      'tsconfig.json': JSON.stringify({ compilerOptions }),
      'relmod-env.d.ts': EARLIER,
      'lib/sums.ts': 'export const twice = (n: number) => n * 2;',
      'try.ts': `import { at } from 'relmod';
        at('lib').sums.twice(1);
        at('lib').sums.twice('1');
        at('./lib/sums').twice('1');`,
    });
    app.link('@types/node');
    const { stdout } = app.node([`${root}/node_modules/typescript/bin/tsc`]);
    expect(stdout.match(/^\S+?\(\d+/gm)).to.eql(['try.ts(3', 'try.ts(4']);
    expect(app.node([bin, 'types', 'lib']).status).to.equal(0);
    expect(fs.readFileSync(app.file('relmod-env.d.ts'), 'utf8')).to.include('"lib/sums.ts"');
  });
});
