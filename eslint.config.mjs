import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

// Imports point one way: a room may use its own layer and those below it.
const layers = [
  ['cli'],
  ['scope', 'testing', 'server', 'scan'],
  ['handles', 'effects'],
  ['reload'],
  ['graph', 'files', 'loader'],
  ['options', 'errors', 'json', 'report'],
];

const forbid = (...patterns) => ({ 'no-restricted-imports': ['error', { patterns }] });
const above = (depth) => ({
  regex: `^\\.\\.?/(\\.\\./)*(${layers.slice(0, depth).flat().join('|')})/|^\\.\\./(index|main)$`,
  message: 'Imports point one way; see docs/how-it-works.md.',
});

export default ts.config(
  { ignores: ['lib', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['spec/**', 'examples/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommended],
    // Loading a package only when its feature is used takes a `require` call.
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    files: ['src/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
  // Reading a property off a handle is an action, and so is chai's `.to.be.true`.
  { files: ['spec/**/*.ts'], rules: { '@typescript-eslint/no-unused-expressions': 'off' } },
  ...layers.slice(1).map((rooms, index) => ({
    files: rooms.flatMap((room) => [`src/${room}/**/*.ts`, `src/${room}.ts`]),
    rules: forbid(above(index + 1)),
  })),
  {
    files: ['src/graph/**/*.ts'],
    rules: forbid({ regex: '^(?!\\./)', allowTypeImports: true, message: 'The graph is pure: no fs, no Module.' }),
  },
);
