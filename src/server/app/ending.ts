/** What the supervisor needs to know when the app's process ends. */
import { dirname } from 'node:path';
import { codeOf, messageOf } from '../../common/errors';
import { FileStamp } from '../../files/stamp';
import { instancesInUse } from '../../reload';
import { isPath, resolution } from '../../resolve/resolution';
import { restartFiles } from '../changes/restart-files';
import { describeFailure } from '../error-page/failure';
import type { Crash, MissingModule } from '../protocol';
import { usedPackagesIfChanged } from '../standby/packages';
import { collectState } from './carry-over';
import type { Channel } from './channel';

export function reportEnding(channel: Channel, crash?: Crash): void {
  const inputs = [restartFiles, ...instancesInUse()].flatMap((instance) => [...instance.inputs]);
  const files = inputs.flatMap(([input, value]): [string, string | null][] =>
    input instanceof FileStamp ? [[input.path, value ?? null]] : [],
  );
  channel.report({
    type: 'ending',
    files: [...new Map(files)],
    state: collectState(),
    entries: usedPackagesIfChanged(),
    crash,
  });
}

export function describeCrash(error: unknown): Crash {
  return { failure: describeFailure(error), missing: missingModuleIn(error), nodeEnv: process.env.NODE_ENV };
}

/** Installing or creating the module that an error names must start the app again. */
function missingModuleIn(error: unknown): MissingModule | undefined {
  if (!String(codeOf(error)).endsWith('MODULE_NOT_FOUND')) return undefined;
  const [, specifier, importer] = /^Cannot find \w+ '(.+?)'(?: imported from (.+))?/.exec(messageOf(error)) ?? [];
  if (!specifier) return undefined;
  const from = importer ?? (error as { requireStack?: string[] }).requireStack?.[0];
  const dir = from ? dirname(from) : process.cwd();
  const syntax = importer && !isPath(specifier) ? 'import' : 'require';
  return resolution(dir, specifier, syntax).readFresh() === undefined ? { dir, specifier, syntax } : undefined;
}
