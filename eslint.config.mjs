// The rules for layers, the engine's boundary and import cycles are in .dependency-cruiser.cjs.
import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const PRIVATE_LOADER_MEMBER =
  '/^_(load|cache|pathCache|extensions|resolveFilename|resolveLookupPaths|findPath|nodeModulePaths|compile)$/';
const privateLoaderUses = [
  'MemberExpression[object.name=/^(loader|Module)$/][property.name=/^_/]',
  `MemberExpression[property.name=${PRIVATE_LOADER_MEMBER}]`,
  `ObjectPattern > Property[key.name=${PRIVATE_LOADER_MEMBER}]`,
  `Literal[value=${PRIVATE_LOADER_MEMBER}]`,
];

export default ts.config(
  { ignores: ['lib', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['spec/**', 'examples/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommended],
    // Packages are loaded with `require` when their feature is first used, to keep start-up fast.
    rules: {
      '@typescript-eslint/no-require-imports': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['src/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/loader/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: `:matches(${privateLoaderUses.join(', ')})`,
          message: "Only src/loader may use Node's private loader. Add a function there and call it.",
        },
      ],
    },
  },
  {
    files: ['src/{common,files,graph,handles,loader,parse,reload,resolve,scripting,testing}/**/*.ts'],
    // In the REPL, a user's own variable can have one of these names.
    rules: { 'no-restricted-globals': ['error', 'URL', 'performance', 'crypto', 'fetch'] },
  },
  // In specs a bare expression can have an effect: reading a handle's property reloads, and `.to.be.true` asserts.
  { files: ['spec/**/*.ts'], rules: { '@typescript-eslint/no-unused-expressions': 'off' } },
);
