/**
 * Keeps the record in `node_modules/.cache/relmod`. It is only a cache, so a record that cannot be read is empty.
 *
 * The record has hashes of files and of environment variables, and a short secret can be guessed from its hash. So it is
 * encrypted, with a key that stays in the user's own cache folder when the project is copied, shared or cached by CI.
 */
import { createCipheriv, createDecipheriv, hash, randomBytes } from 'node:crypto';
import { chownSync, existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { version } from '../../common/versions';
import { statOf } from '../../files/stamp';

/** Raise this whenever a stored value changes its meaning. */
const FORMAT = 12;
const CIPHER = 'aes-256-gcm';
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

let hasWarned = false;

const keyFile = (): string => join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'relmod', 'key');

/** Each working directory has its own record, and one from another version of relmod is never read. */
function recordFile(): string {
  const name = hash('sha1', `${FORMAT} ${version} ${process.cwd()}`).slice(0, 12);
  return join(projectRoot, 'node_modules', '.cache', 'relmod', `specs-${name}`);
}

export function readStored<Data>(): Data | undefined {
  try {
    const bytes = readFileSync(recordFile());
    const decipher = createDecipheriv(CIPHER, readFileSync(keyFile()), bytes.subarray(0, NONCE_BYTES));
    decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    const body = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
    return deserialize(Buffer.concat([body, decipher.final()])) as Data;
  } catch {
    return undefined;
  }
}

export function writeStored(data: unknown): void {
  try {
    const nonce = randomBytes(NONCE_BYTES);
    if (statOf(keyFile())?.size !== KEY_BYTES) writePrivately(keyFile(), randomBytes(KEY_BYTES));
    const cipher = createCipheriv(CIPHER, readFileSync(keyFile()), nonce);
    const body = Buffer.concat([cipher.update(serialize(data)), cipher.final()]);
    writePrivately(recordFile(), Buffer.concat([nonce, body, cipher.getAuthTag()]));
  } catch (error) {
    if (!hasWarned) log(`cannot save which specs passed, so they will run again next time: ${messageOf(error)}`);
    hasWarned = true;
  }
}

function writePrivately(file: string, bytes: Buffer): void {
  makeFolder(dirname(file));
  // The old file may belong to another user. One that is only half written fails to decrypt.
  rmSync(file, { force: true });
  writeFileSync(file, bytes, { mode: 0o600 });
}

/** After a run as root, the project's owner must still be able to delete `node_modules`. */
function makeFolder(dir: string): void {
  if (existsSync(dir) || dirname(dir) === dir) return;
  makeFolder(dirname(dir));
  mkdirSync(dir, { recursive: true });
  const { uid, gid } = statSync(dirname(dir));
  if (process.getuid?.() === 0 && uid !== 0) chownSync(dir, uid, gid);
}
