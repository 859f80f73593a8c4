import { createRequire } from 'node:module';
import { join } from 'node:path';
import { callingFile } from '../files/call-stack';

export function requireAsCaller(specifier: string): unknown {
  return createRequire(callingFile() ?? join(process.cwd(), '[auto]'))(specifier);
}
