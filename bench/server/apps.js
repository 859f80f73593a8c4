/** The apps that `bench/server.js` generates. They use the packages in our own node_modules. */
const fs = require('node:fs');
const path = require('node:path');
const { generate } = require('../../spec/support/generated.cjs');

const PACKAGES = path.resolve(__dirname, '../../node_modules');
const HEAVY_PACKAGES = ['mongoose', 'sequelize', 'passport', 'passport-local', 'socket.io'];
const ROUTE = { file: 'routes/users.js', text: 'respond with a resource', url: '/users', entry: 'bin/www' };

const USE_HEAVY = `
  app.locals.User = mongoose.model('User', new mongoose.Schema({ name: String }, { autoCreate: false, autoIndex: false }));
  app.locals.columns = { name: DataTypes.STRING };
  passport.use(new Strategy((name, password, done) => done(null, { name })));
  app.use(passport.initialize());`;

const REQUIRE_HEAVY = `
  const mongoose = require('mongoose');
  const { DataTypes } = require('sequelize');
  const passport = require('passport');
  const { Strategy } = require('passport-local');${USE_HEAVY}`;

/** It must come before the packages, which then see the patched functions. */
const PATCHES_AND_JOB = `
  require('graceful-fs').gracefulify(require('fs'));
  const { request } = require('http');
  require('http').request = (...args) => request(...args);
  require('node-cron').schedule('0 0 * * *', () => {});`;

function link(dir, names) {
  fs.mkdirSync(path.join(dir, 'node_modules'), { recursive: true });
  for (const name of names) {
    const [alias, installed = alias] = name.split('=');
    fs.symlinkSync(path.join(PACKAGES, installed), path.join(dir, 'node_modules', alias));
  }
}

function insertAfter(file, line, code) {
  fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace(line, `${line}${code}`));
}

/** The express-generator app, with `code` just after the app is created. */
const generated = (code) => (dir) => {
  generate(dir, 'express4');
  if (!code) return;
  link(dir, [...HEAVY_PACKAGES, 'graceful-fs', 'node-cron']);
  insertAfter(path.join(dir, 'app.js'), 'var app = express();', code);
  insertAfter(path.join(dir, 'bin/www'), 'var server = http.createServer(app);', "require('socket.io')(server);");
};

/** The heavy app with `import`, as files that end in `extension`. */
const withImports = (extension, type) => (dir) => {
  const compilerOptions = {
    module: 'node16',
    target: 'es2022',
    types: ['node'],
    skipLibCheck: true,
    noImplicitAny: false,
  };
  const files = {
    'package.json': JSON.stringify({ type }),
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    [`users.${extension}`]: `import express from 'express';
      export const users = express.Router().get('/', (req, res) => res.send('${ROUTE.text}'));`,
    [`server.${extension}`]: `import cookieParser from 'cookie-parser';
      import express from 'express';
      import mongoose from 'mongoose';
      import logger from 'morgan';
      import passport from 'passport';
      import { Strategy } from 'passport-local';
      import { DataTypes } from 'sequelize';
      import { Server } from 'socket.io';
      import { users } from './users${type === 'module' ? '.js' : ''}';
      const app = express();${USE_HEAVY}
      app.use(logger('dev'), express.json(), cookieParser()).use('/users', users);
      new Server(app.listen(process.env.PORT));`,
  };
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(dir, name), text);
  link(dir, [
    ...HEAVY_PACKAGES,
    'express=express4',
    'cookie-parser',
    'morgan',
    'tsx',
    'ts-node',
    'typescript',
    '@types',
  ]);
};

const importing = (extension, type) => ({
  ...ROUTE,
  create: withImports(extension, type),
  entry: `server.${extension}`,
  file: `users.${extension}`,
});

/** `also` names the tools that run beside relmod and nodemon. */
exports.APPS = [
  { name: 'generated', ...ROUTE, create: generated(), also: ['relmod --in-place'] },
  {
    name: 'heavy',
    ...ROUTE,
    create: generated(REQUIRE_HEAVY),
    preload: [...HEAVY_PACKAGES, 'express', 'morgan', 'cookie-parser', 'ejs'],
    also: ['relmod --preload', 'relmod --in-place'],
  },
  { name: 'heavy-patches-job', ...ROUTE, create: generated(PATCHES_AND_JOB + REQUIRE_HEAVY) },
  { name: 'heavy-es-modules', ...importing('js', 'module'), also: ['node --watch'] },
  { name: 'heavy-tsx', ...importing('ts', 'module'), flags: ['--import', 'tsx'], also: ['tsx watch'] },
  { name: 'heavy-ts-node', ...importing('ts', 'commonjs'), flags: ['-r', 'ts-node/register'] },
];

/** Reads a JSON file that describes an installed app, whose `dir` is relative to that file. The app itself is not edited. */
exports.readApp = (description) => {
  const app = JSON.parse(fs.readFileSync(description, 'utf8'));
  const source = path.resolve(path.dirname(description), app.dir);
  const create = (dir) => {
    fs.cpSync(source, dir, { recursive: true, filter: (file) => !/^(node_modules|\.git)$/.test(path.basename(file)) });
    fs.symlinkSync(path.join(source, 'node_modules'), path.join(dir, 'node_modules'));
  };
  return { name: path.basename(description, '.json'), ...app, create };
};
