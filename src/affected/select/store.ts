/**
 * Keeps the record in `node_modules/.cache/relmod`. It is only a cache, so a record that cannot be read is empty.
 *
 * The record has hashes of files and of environment variables, and a short secret can be guessed from its hash. So it is
 * encrypted, with a key that stays in the user's own cache folder when the project is copied, shared or cached by CI.
 */
import { createCipheriv, createDecipheriv, hash, randomBytes } from 'node:crypto';
import { chownSync, existsSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import { projectRoot } from '../../common/options';

/** Raise this whenever a stored value changes its meaning. */
const FORMAT = 7;
const CIPHER = 'aes-256-gcm';
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

let hasWarned = false;

const keyFile = (): string => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'relmod', 'key');

/** Each working directory has its own record. */
function recordFile(): string {
  return join(projectRoot, 'node_modules', '.cache', 'relmod', `specs-${hash('sha1', process.cwd()).slice(0, 12)}`);
}

/** Decryption fails unless this is the same as it was, so a record from another version of relmod is never read. */
function versions(): Buffer {
  const { version } = require('../../../package.json') as { version: string };
  return Buffer.from(`${FORMAT} ${version}`);
}

export function readStored<Data>(): Data | undefined {
  try {
    const bytes = readFileSync(recordFile());
    const decipher = createDecipheriv(CIPHER, readFileSync(keyFile()), bytes.subarray(0, NONCE_BYTES));
    decipher.setAAD(versions()).setAuthTag(bytes.subarray(-TAG_BYTES));
    const body = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
    return deserialize(Buffer.concat([body, decipher.final()])) as Data;
  } catch {
    return undefined;
  }
}

export function writeStored(data: unknown): void {
  try {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, findOrCreateKey(), nonce).setAAD(versions());
    const body = Buffer.concat([cipher.update(serialize(data)), cipher.final()]);
    writePrivately(recordFile(), Buffer.concat([nonce, body, cipher.getAuthTag()]));
  } catch (error) {
    if (!hasWarned) log(`cannot save which specs passed, so they will run again next time: ${messageOf(error)}`);
    hasWarned = true;
  }
}

function findOrCreateKey(): Buffer {
  try {
    const key = readFileSync(keyFile());
    if (key.length === KEY_BYTES) return key;
  } catch {
    // This is the first record.
  }
  const key = randomBytes(KEY_BYTES);
  writePrivately(keyFile(), key);
  return key;
}

function writePrivately(file: string, bytes: Buffer): void {
  const temporary = `${file}.${process.pid}.tmp`;
  makeFolder(dirname(file));
  writeFileSync(temporary, bytes, { mode: 0o600 });
  renameSync(temporary, file);
}

/** After a run as root, the project's owner must still be able to delete `node_modules`. */
function makeFolder(dir: string): void {
  if (existsSync(dir) || dirname(dir) === dir) return;
  makeFolder(dirname(dir));
  mkdirSync(dir, { recursive: true });
  const { uid, gid } = statSync(dirname(dir));
  if (process.getuid?.() === 0 && uid !== 0) chownSync(dir, uid, gid);
}
